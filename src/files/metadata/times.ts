import type { SafePath } from '../../dav/path.ts';
import { MAX_METADATA_PATH_BYTES } from '../../db/metadata/values.ts';
import { extend } from '../../lib/extend.ts';
import { notFound } from '../errors.ts';
import type { ChangeOptions, Download, Entry, FileSystem, ReadOptions } from '../file-system.ts';
import type { Space } from '../space.ts';
import { checkStoreLocks, LOCKDISCOVERY } from './lock-rules.ts';
import { keysIn, type Records } from './records.ts';

const WITH_LOCKS = { kind: 'prop', names: [LOCKDISCOVERY] } as const;

interface KeptTime {
  readonly modified: number;
  /**
   * The store's version of the file when the time was set. The time is ignored once the store shows another version.
   */
  readonly of: Pick<Entry, 'etag' | 'modified' | 'size'>;
}

/** `entry` with the time in `value`, unless the file has changed since. */
export function showTime(entry: Entry, value: string | undefined): Entry {
  if (value === undefined) return entry;
  const { modified, of }: KeptTime = JSON.parse(value);
  const isSame = of.etag === entry.etag && of.modified === entry.modified && of.size === entry.size;
  return isSame ? { ...entry, modified } : entry;
}

/** Keeps modification times in the database where the store cannot set them. */
export function withTimes(inner: FileSystem, space: Space, records: Records): FileSystem {
  async function find(path: SafePath): Promise<string | undefined> {
    if (!(await records.values.get(space.id)).time) return undefined;
    return records.findTime(space.id, (await keysIn(space))(path));
  }

  async function keep(path: SafePath, entry: Entry, time: number): Promise<boolean> {
    const key = (await keysIn(space))(path);
    if (Buffer.byteLength(key) > MAX_METADATA_PATH_BYTES) return false;
    const { etag, modified, size } = entry;
    const kept: KeptTime = { modified: Math.floor(time / 1000) * 1000, of: { etag, modified, size } };
    await records.save({ space: space.id, kind: 'time', path: key, value: JSON.stringify(kept) });
    return true;
  }

  /** A condition such as `If-Unmodified-Since` is about the time that the client was shown. */
  function showingTime<Options extends ChangeOptions>(
    path: SafePath,
    options: Options | undefined,
  ): Options | undefined {
    const judge = options?.beforeCommit;
    if (!judge) return options;
    return extend(options, {
      beforeCommit: async (current?: Entry) => judge(current && showTime(current, await find(path))),
    });
  }

  async function read(path: SafePath, options: ReadOptions | undefined): Promise<Download> {
    const value = await find(path);
    if (value === undefined) return inner.read(path, options);
    // The conditions are dropped, because the store would compare them with its own time and not the kept one.
    const download = await inner.read(path, { ...options, unless: undefined });
    const kept: KeptTime = JSON.parse(value);
    if (download.etag === kept.of.etag) return { ...download, modified: kept.modified };
    if (download.modified !== kept.of.modified) return download;
    // Some stores give a download another ETag than they list.
    const entry = await inner.stat(path, { isFolder: false, audience: options?.audience }).catch(() => undefined);
    return entry ? { ...download, modified: showTime(entry, value).modified } : download;
  }

  return {
    ...inner,
    read: (path, options) =>
      records.values.peek(space.id)?.time === false ? inner.read(path, options) : read(path, options),
    async write(path, content, options) {
      const written = await inner.write(path, content, showingTime(path, options));
      if (options?.modified === undefined || written.keptModified) return written;
      // The write has succeeded, so a failure to keep its time is ignored.
      try {
        const entry = await inner.stat(path, { isFolder: false, audience: options?.by?.share?.id });
        const isOurs = entry !== undefined && entry.size === (content.size ?? entry.size);
        if (!isOurs) return written;
        // nginx takes a new file's time from its `Date`, and does not say so.
        const isKept = entry.modified === Math.floor(options.modified / 1000) * 1000;
        return { ...written, etag: entry.etag, keptModified: isKept || (await keep(path, entry, options.modified)) };
      } catch {
        return written;
      }
    },
    remove: (path, options) => inner.remove(path, showingTime(path, options)),
    move: (from, to, options) => inner.move(from, to, showingTime(from, options)),
    copy: (from, to, options) => inner.copy(from, to, showingTime(from, options)),
    async setModified(path, modified, options) {
      if (await inner.setModified(path, modified, showingTime(path, options))) return true;
      const entry = await inner.stat(path, {
        isFolder: options?.isFolder,
        audience: options?.by?.share?.id,
        properties: WITH_LOCKS,
      });
      if (!entry) throw notFound();
      checkStoreLocks(entry, options);
      if (!(await keep(path, entry, modified))) return false;
      const location = { space: space.id, path };
      await records.events.raise({ action: 'annotated', location, isFolder: entry.isFolder, by: options?.by });
      return true;
    },
  };
}
