import type { SafePath } from './path.ts';

/** Which differences in spelling a store ignores in names. */
export interface Spelling {
  readonly ignoresCase: boolean;
  readonly normalisesUnicode: boolean;
}

export const EXACT_SPELLING: Spelling = { ignoresCase: false, normalisesUnicode: false };
/** The most that any store ignores. Names that still differ under this rule are different files on every store. */
const ANY_SPELLING: Spelling = { ignoresCase: true, normalisesUnicode: true };

/** Maps all the spellings that a store treats as one name to the same text. */
export function fold(name: string, { ignoresCase, normalisesUnicode }: Spelling = ANY_SPELLING): string {
  // Convert case in both directions, since only that makes ẞ, ß and SS equal. Also fold the Greek final sigma.
  const cased = ignoresCase ? name.toLowerCase().toUpperCase().toLowerCase().replaceAll('ς', 'σ') : name;
  return normalisesUnicode ? cased.normalize('NFC') : cased;
}

/** Whether `path` is `root` or lies below it. */
export function holds(root: SafePath, path: SafePath, spelling: Spelling = ANY_SPELLING): boolean {
  return (
    root.length <= path.length &&
    root.every((name, index) => name === path[index] || fold(name, spelling) === fold(path[index] ?? '', spelling))
  );
}

export function overlap(one: SafePath, other: SafePath, spelling: Spelling = ANY_SPELLING): boolean {
  return holds(one, other, spelling) || holds(other, one, spelling);
}
