import type { SafePath } from '../../dav/path.ts';
import type { Propfind } from '../../dav/propfind.ts';
import { DAV, isDav } from '../../dav/xml.ts';
import type { Entry, FileSystem, ListOptions, StatOptions } from '../file-system.ts';
import type { Space } from '../space.ts';
import { covers, describeLock } from './lock-rules.ts';
import { withLocks } from './locks.ts';
import { showProperties, withProperties } from './properties.ts';
import { keysIn, type Records } from './records.ts';
import { showTime, withTimes } from './times.ts';

function asksForLocks(asked: Propfind | undefined): boolean {
  return asked !== undefined && (asked.kind !== 'prop' || asked.names.some((name) => isDav(name, 'lockdiscovery')));
}

function asksForCustom(asked: Propfind | undefined): asked is Propfind {
  if (asked === undefined) return false;
  return asked.kind !== 'prop' || asked.names.some(({ uri, local }) => uri !== DAV || local === 'getcontentlanguage');
}

/** Keeps locks, custom properties and modification times in the database, for a store that cannot keep them. */
export function metadata(inner: FileSystem, space: Space, records: Records): FileSystem {
  /**
   * Whether the cache shows that the database has nothing to add, so that the store's entries can be returned as they
   * are.
   */
  function addsNothing(asked: Propfind | undefined): boolean {
    const values = records.values.peek(space.id);
    return values !== undefined && !values.time && !(values.properties && asksForCustom(asked)) && !asksForLocks(asked);
  }

  async function complete(entries: Entry[], paths: () => (readonly string[])[], asked?: Propfind): Promise<Entry[]> {
    const values = await records.values.get(space.id);
    const locks = asksForLocks(asked) ? await records.liveLocks(space.id) : undefined;
    const custom = values.properties && asksForCustom(asked) ? asked : undefined;
    const keys = values.time || custom || locks?.length ? paths().map(await keysIn(space)) : [];
    const times = values.time ? await records.find(space.id, 'time', keys) : undefined;
    const properties = custom && (await records.find(space.id, 'properties', keys));
    return entries.map((stored, index) => {
      const key = keys[index] ?? '';
      let entry = showTime(stored, times?.get(key));
      if (custom) entry = showProperties(entry, properties?.get(key), custom);
      if (!locks) return entry;
      const ours = locks.filter((lock) => covers(lock, key)).map((lock) => describeLock(lock, key));
      return { ...entry, locks: entry.locks?.concat(ours) ?? ours };
    });
  }

  async function stat(path: SafePath, options: StatOptions | undefined): Promise<Entry | undefined> {
    const entry = await inner.stat(path, options);
    return entry && (await complete([entry], () => [path], options?.properties))[0];
  }

  async function* list(path: SafePath, options: ListOptions | undefined): AsyncGenerator<Entry[]> {
    let isFirst = true;
    for await (const batch of inner.list(path, options)) {
      const pathOf = ({ name }: Entry, index: number): readonly string[] =>
        isFirst && index === 0 ? path : [...path, name];
      yield await complete(batch, () => batch.map(pathOf), options?.properties);
      if (batch.length > 0) isFirst = false;
    }
  }

  return {
    ...withLocks(withProperties(withTimes(inner, space, records), space, records), space, records),
    stat: (path, options) => (addsNothing(options?.properties) ? inner.stat(path, options) : stat(path, options)),
    list: (path, options) => (addsNothing(options?.properties) ? inner.list(path, options) : list(path, options)),
  };
}
