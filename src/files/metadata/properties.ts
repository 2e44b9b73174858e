import type { Propfind } from '../../dav/propfind.ts';
import type { PropertyChange } from '../../dav/proppatch.ts';
import { keyOf, type XmlElement } from '../../dav/xml.ts';
import { deleteValue, findValues, MAX_METADATA_PATH_BYTES, saveValue } from '../../db/metadata/values.ts';
import { notFound } from '../errors.ts';
import type { Entry, FileSystem, PropertyStatus } from '../file-system.ts';
import type { Space } from '../space.ts';
import { checkStoreLocks, LOCKDISCOVERY } from './lock-rules.ts';
import { keysIn, type Records } from './records.ts';

/** The limit for all the properties of one file or folder together. */
export const MAX_PROPERTY_BYTES = 64 * 1024;

/** By `{namespace}name`. Null hides a property that the store shows and cannot remove. */
type Kept = Record<string, XmlElement | null>;

/** Returns `entry` with the properties stored in `value`, which override the store's. */
export function showProperties(entry: Entry, value: string | undefined, { kind, names }: Propfind): Entry {
  if (value === undefined) return entry;
  const kept: Kept = JSON.parse(value);
  const ours = kind === 'prop' ? names.map((name) => kept[keyOf(name)]) : Object.values(kept);
  const theirs = entry.properties?.filter((property) => !(keyOf(property) in kept)) ?? [];
  return { ...entry, properties: [...theirs, ...ours.flatMap((property) => property ?? [])] };
}

function applyChanges(value: string | undefined, changes: readonly PropertyChange[], entry: Entry): string {
  const kept: Kept = JSON.parse(value ?? '{}');
  for (const { action, property } of changes) {
    const name = keyOf(property);
    if (action === 'set') kept[name] = property;
    else if (entry.properties?.some((shown) => keyOf(shown) === name)) kept[name] = null;
    else delete kept[name];
  }
  return JSON.stringify(kept);
}

/** Keeps custom properties in the database where the store keeps none. */
export function withProperties(inner: FileSystem, space: Space, records: Records): FileSystem {
  return {
    ...inner,
    async setProperties(path, changes, options = {}) {
      const key = { space: space.id, path: (await keysIn(space))(path) };
      // Keep using the database once it has a row for this path, since that row would hide a newer value in the store.
      if ((await space.abilities()).properties && (await records.find(space.id, 'properties', [key.path])).size === 0) {
        return inner.setProperties(path, changes, options);
      }
      const removed = changes.filter(({ action }) => action === 'remove').map(({ property }) => property);
      const names = [LOCKDISCOVERY, ...removed];
      const entry = await inner.stat(path, {
        isFolder: options.isFolder,
        audience: options.by?.share?.id,
        properties: { kind: 'prop', names },
      });
      if (!entry) throw notFound();
      checkStoreLocks(entry, options);
      await options.beforeCommit?.(entry);

      const fits = await records.change('values', [space.id], async (sql) => {
        const old = await findValues(sql, space.id, 'properties', [key.path]);
        const value = applyChanges(old.get(key.path), changes, entry);
        if (value === '{}') return deleteValue(sql, key, 'properties').then(() => true);
        if (Buffer.byteLength(value) > MAX_PROPERTY_BYTES) return false;
        if (Buffer.byteLength(key.path) > MAX_METADATA_PATH_BYTES) return false;
        return saveValue(sql, { ...key, kind: 'properties', value }).then(() => true);
      });
      const location = { space: space.id, path };
      if (fits) await records.events.raise({ action: 'annotated', location, isFolder: entry.isFolder, by: options.by });
      return changes.map(({ action, property: { uri, local } }): PropertyStatus => {
        return { uri, local, status: fits ? 200 : action === 'set' ? 507 : 424 };
      });
    },
  };
}
