import type { Entry } from '../../files/file-system.ts';
import type { Fields } from '../fields.ts';
import { searchable } from '../searchable.ts';

/** A folder is sorted in memory, so only this many entries are kept. A search still reaches the rest. */
export const MAX_KEPT_ENTRIES = 50_000;
const MAX_KEPT_NAME_CHARACTERS = 4_000_000;
export const MAX_SEARCHED_ENTRIES = 500_000;

const byName = new Intl.Collator('en', { numeric: true }).compare;

const ORDERS = {
  name: (a: Entry, b: Entry) => byName(a.name, b.name),
  size: (a: Entry, b: Entry) => (b.size ?? 0) - (a.size ?? 0) || byName(a.name, b.name),
  changed: (a: Entry, b: Entry) => (b.modified ?? 0) - (a.modified ?? 0) || byName(a.name, b.name),
};

export type Order = keyof typeof ORDERS;

export interface Listing {
  readonly entries: readonly Entry[];
  readonly complete: boolean;
}

export interface Sorting {
  readonly order: Order;
  readonly reverse: boolean;
}

export function sortingOf({ sort = '', reverse }: Fields): Sorting {
  return { order: Object.hasOwn(ORDERS, sort) ? (sort as Order) : 'name', reverse: Boolean(reverse) };
}

/** The entries whose name holds `search`, folders first. */
export async function readListing(
  source: AsyncIterable<Entry>,
  search: string,
  order: Order,
  reverse = false,
): Promise<Listing> {
  const wanted = searchable(search);
  const entries: Entry[] = [];
  let [searched, characters, complete] = [0, 0, true];
  for await (const { name, isFolder, size, modified, access } of source) {
    searched += 1;
    complete =
      searched <= MAX_SEARCHED_ENTRIES && entries.length < MAX_KEPT_ENTRIES && characters < MAX_KEPT_NAME_CHARACTERS;
    if (!complete) break;
    if (wanted && !searchable(name).includes(wanted)) continue;
    entries.push({ name, isFolder, size: isFolder ? undefined : size, modified, access });
    characters += name.length;
  }
  entries.sort((a, b) => Number(b.isFolder) - Number(a.isFolder) || ORDERS[order](a, b) * (reverse ? -1 : 1));
  return { entries, complete };
}
