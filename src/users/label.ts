import { SidecarError } from '../lib/errors.ts';

export const MAX_LABEL_LENGTH = 200;

const UNPRINTABLE = /[\p{Cc}\p{Cs}\u202A-\u202E\u2066-\u2069]+/gu;

/** Shortens untrusted text to one line, and removes control characters and direction overrides. */
export function oneLine(text: string): string {
  const characters = [
    ...text
      .slice(0, 2 * MAX_LABEL_LENGTH)
      .replace(UNPRINTABLE, ' ')
      .trim(),
  ];
  return characters.slice(0, MAX_LABEL_LENGTH).join('');
}

/** Checks a label that a user typed. One that is too long is refused, not shortened. */
export function checkLabel(text: string): string {
  if (text.length <= MAX_LABEL_LENGTH) return oneLine(text);
  throw new SidecarError(400, 'bad_label', `The label is longer than ${MAX_LABEL_LENGTH} characters.`, {
    field: 'label',
  });
}
