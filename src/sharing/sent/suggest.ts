import { joinPaths, pathFromText, pathToText, ROOT, type SafePath, slicePath } from '../../dav/path.ts';
import { fold } from '../../dav/spelling.ts';
import type { SentShareRow } from '../../db/sharing/tables.ts';
import { TRASH } from '../../files/location.ts';
import { membersOf } from '../../files/reading.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Foundations } from '../context.ts';

const MAX_SUGGESTIONS = 8;
const MAX_ENTRIES = 50_000;
const DEADLINE_MS = 4000;

/** The fraction of their letter pairs that two names have in common, from 0 to 1. */
function likeness(one: string, other: string): number {
  const pairsOf = (name: string): Set<string> =>
    new Set([...` ${fold(name)}`].map((letter, index, all) => letter + (all[index + 1] ?? ' ')));
  const [first, second] = [pairsOf(one), pairsOf(other)];
  return (2 * [...first].filter((pair) => second.has(pair)).length) / (first.size + second.size);
}

/**
 * Where a share's root may have gone: what has its name elsewhere in the space, then what is beside its old place or
 * has a similar name. It looks there first, then from the top down, for as long as a user would wait.
 */
export async function suggestPaths({ store }: Foundations, row: SentShareRow): Promise<string[]> {
  const { backend } = store.spaces.open(row.space, row.user);
  const old = pathFromText(row.path);
  const parent = slicePath(old, 0, -1);
  const giveUp = performance.now() + DEADLINE_MS;
  const found: { path: string; score: number }[] = [];
  const folders: SafePath[] = parent.length > 0 ? [parent, ROOT] : [ROOT];
  const listed = new Set<string>();
  let entries = 0;

  async function search(folder: SafePath): Promise<void> {
    for await (const { name, isFolder } of membersOf(backend, folder)) {
      if (++entries > MAX_ENTRIES) return;
      if (store.isHidden(name) || name === TRASH) continue;
      const path = joinPaths(folder, pathFromText(name));
      if (isFolder) folders.push(path);
      const alike = likeness(name, old.at(-1) ?? '');
      const isBeside = pathToText(folder) === pathToText(parent);
      if (isFolder === (row.isFolder === 1) && pathToText(path) !== row.path && (isBeside || alike > 0.6))
        found.push({ path: pathToText(path), score: alike });
    }
  }

  for (const folder of folders) {
    if (entries > MAX_ENTRIES || performance.now() > giveUp) break;
    if (listed.has(pathToText(folder))) continue;
    listed.add(pathToText(folder));
    await search(folder).catch((error: unknown) => {
      if (!(error instanceof SidecarError) || error.status >= 500) throw error;
    });
  }
  return found
    .sort((one, other) => other.score - one.score)
    .slice(0, MAX_SUGGESTIONS)
    .map(({ path }) => path);
}
