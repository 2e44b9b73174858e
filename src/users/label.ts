import { SidecarError } from '../lib/errors.ts';

export const MAX_LABEL_LENGTH = 200;

const UNPRINTABLE = /[\p{Cc}\p{Cs}\u202A-\u202E\u2066-\u2069]+/gu;

/** Somebody else's text as one short line, without the marks that reorder what follows. */
export function oneLine(text: string): string {
  const characters = [
    ...text
      .slice(0, 2 * MAX_LABEL_LENGTH)
      .replace(UNPRINTABLE, ' ')
      .trim(),
  ];
  return characters.slice(0, MAX_LABEL_LENGTH).join('');
}

/** A user's own name for something. It is refused rather than cut. */
export function checkLabel(text: string): string {
  if (text.length <= MAX_LABEL_LENGTH) return oneLine(text);
  throw new SidecarError(400, 'bad_label', `The label is longer than ${MAX_LABEL_LENGTH} characters.`, {
    field: 'label',
  });
}
