import type { Stats } from 'node:fs';
import { opendir, statfs } from 'node:fs/promises';
import { join } from 'node:path';
import { isSafeSegment } from '../dav/path.ts';
import type { Propfind } from '../dav/propfind.ts';
import { DAV, davElement, isDav, keyOf, type XmlElement } from '../dav/xml.ts';
import { isCancelled } from '../files/cancel.ts';
import { cancelled } from '../files/errors.ts';
import type { Entry, ListOptions } from '../files/file-system.ts';
import { entryOf, statOnDisk } from './disk.ts';
import { PROPERTY_FILE_SUFFIX, readPropertyFile } from './property-files.ts';
import { isTemporary, removeIfAbandoned } from './temporary.ts';

const BATCH_ENTRIES = 256;

async function propertiesOf(file: string, stats: Stats, { kind, names }: Propfind): Promise<XmlElement[]> {
  const found = [davElement('creationdate', stats.birthtime.toISOString())];
  if (kind !== 'prop' || names.some((name) => name.uri !== DAV || isDav(name, 'getcontentlanguage'))) {
    found.push(...(await readPropertyFile(file, stats.isDirectory())));
  }
  if (stats.isDirectory() && names.some(({ uri, local }) => uri === DAV && local.startsWith('quota-'))) {
    const { bsize, blocks, bfree, bavail } = await statfs(file);
    found.push(davElement('quota-available-bytes', String(bavail * bsize)));
    found.push(davElement('quota-used-bytes', String((blocks - bfree) * bsize)));
  }
  return kind === 'prop' ? found.filter((property) => names.some((name) => keyOf(name) === keyOf(property))) : found;
}

/** Undefined if nothing is there. */
export async function describe(file: string, name: string, asked?: Propfind): Promise<Entry | undefined> {
  const stats = await statOnDisk(file);
  if (!stats || !asked) return stats && entryOf(name, stats);
  return { ...entryOf(name, stats), properties: await propertiesOf(file, stats, asked) };
}

/** A member that is removed meanwhile, or is a link to somewhere that cannot be read, is left out. */
export async function* listMembers(folder: string, options: ListOptions): AsyncGenerator<Entry[]> {
  let names: string[] = [];
  async function describeBatch(): Promise<Entry[]> {
    if (isCancelled(options.cancel)) throw cancelled();
    const entries = names.map((name) =>
      describe(join(folder, name), name, options.properties).catch((error) => {
        if (error.code !== 'EACCES') throw error;
      }),
    );
    names = [];
    return (await Promise.all(entries)).filter((entry) => entry !== undefined);
  }

  for await (const { name } of await opendir(folder, { bufferSize: BATCH_ENTRIES })) {
    if (isTemporary(name)) await removeIfAbandoned(join(folder, name));
    else if (!isSafeSegment(name)) options.onUnsafe?.(name);
    else if (!name.endsWith(PROPERTY_FILE_SUFFIX) && names.push(name) === BATCH_ENTRIES) yield await describeBatch();
  }
  if (names.length > 0) yield await describeBatch();
}
