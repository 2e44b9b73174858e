import type { SafePath } from './path.ts';

/** Which spellings of a name a store takes for one. */
export interface Spelling {
  readonly ignoresCase: boolean;
  readonly normalisesUnicode: boolean;
}

export const EXACT_SPELLING: Spelling = { ignoresCase: false, normalisesUnicode: false };
/** The loosest that a store may be. Names that differ even so are different files on every store. */
const ANY_SPELLING: Spelling = { ignoresCase: true, normalisesUnicode: true };

/** The same text for all the spellings of a name that a store takes for one. */
export function fold(name: string, { ignoresCase, normalisesUnicode }: Spelling = ANY_SPELLING): string {
  // Both ways, since ẞ, ß and SS meet only so. A final sigma depends on its place in the word.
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
