import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { preconditionFailed } from '../../dav/conditions.ts';
import { ROOT, type SafePath } from '../../dav/path.ts';
import { notFound } from '../../files/errors.ts';
import type {
  ChangeOptions,
  Content,
  Entry,
  FileSystem,
  ListOptions,
  WriteOptions,
  Written,
} from '../../files/file-system.ts';
import { membersOf, streamOf } from '../../files/reading.ts';
import type { EditingArea } from './editing-area.ts';

/** Names that editors give a file's old version while they save the new one. */
const BACKUP_NAME = /^[~#]|~$|[._](?:tmp|swp|crswap|sb-)|\.(?:temp|bak)$|^[0-9A-F]{8}$/i;
/** Names of editors' lock files, and of a new version before it is renamed. The last form has a random suffix. */
const OTHER_TEMPORARY_NAME = /^\.|\.(?:part|partial|new|lock)$|\.\w+\.[\w-]{6,}$/i;

export interface Editing {
  /** Returns the user's editing area. Undefined unless they have a writable share of a single file. */
  area(): Promise<EditingArea | undefined>;
  isShare(name: string): Promise<boolean>;
  /** Returns the id of the share with that name, if it is a writable single file. */
  singleFile(name: string): Promise<string | undefined>;
}

/**
 * Lets an editor save a single-file share as it would a local file, by writing a temporary name and renaming it. The
 * peer has no folder for the temporary file, so it is kept here, and moving it onto the share is an upload. Only the
 * names that editors use are accepted, because any other file would seem to be stored and then vanish after a day.
 */
export function withEditing(folder: FileSystem, editing: Editing): FileSystem {
  async function areaHolding([name]: SafePath): Promise<EditingArea | undefined> {
    if (name === undefined || !(BACKUP_NAME.test(name) || OTHER_TEMPORARY_NAME.test(name))) return undefined;
    return (await editing.isShare(name)) ? undefined : editing.area();
  }
  const filesAt = async (path: SafePath): Promise<FileSystem> => (await areaHolding(path))?.files ?? folder;

  async function singleFileAt(path: SafePath): Promise<{ id: string; area: EditingArea } | undefined> {
    const id = path.length === 1 ? await editing.singleFile(path[0] ?? '') : undefined;
    const area = id === undefined ? undefined : await editing.area();
    return id !== undefined && area ? { id, area } : undefined;
  }

  async function isSetAside(path: SafePath): Promise<boolean> {
    const file = await singleFileAt(path);
    return file ? file.area.isSetAside(file.id) : false;
  }

  /**
   * Hides the share briefly, and leaves the peer's file alone. Its locks end, as they would with a real move or
   * deletion.
   */
  async function setAside(path: SafePath, { locks = [] }: ChangeOptions): Promise<void> {
    const file = await singleFileAt(path);
    await file?.area.setAside(file.id);
    for (const { kind, not, value } of locks.flatMap(({ conditions }) => conditions))
      if (kind === 'token' && !not) await folder.unlock(path, value).catch(() => {});
  }

  async function write(path: SafePath, content: Content, options: WriteOptions = {}): Promise<Written> {
    const area = await areaHolding(path);
    if (area) return area.write(path, content, options);
    const file = await singleFileAt(path);
    if (!file || !(await file.area.isSetAside(file.id))) return folder.write(path, content, options);
    const written = await folder.write(path, content, { ...options, overwrite: true, conditionHeaders: undefined });
    await file.area.bringBack(file.id);
    return { ...written, created: true };
  }

  function transfer(method: 'move' | 'copy'): FileSystem['move'] {
    return async (from, to, options = {}) => {
      const [source, target] = [await areaHolding(from), await areaHolding(to)];
      if (source && target) return source.makeRoom().then(() => source.files[method](from, to, options));
      const isBackup = target && (method === 'copy' || BACKUP_NAME.test(to[0] ?? '')) && (await singleFileAt(from));
      if (!source && !isBackup) return folder[method](from, to, options);

      const old = await all.stat(to);
      if (old && options.overwrite === false) throw preconditionFailed('Overwrite');
      await options.beforeCommit?.(await all.stat(from));
      const { body, size } = await streamOf(source?.files ?? folder, from, { cancel: options.cancel });
      // Pass on only the `If` lists that name a path. The others are about the source.
      const locks = options.locks?.filter(({ path }) => path !== undefined);
      await write(to, { body, size }, { locks, cancel: options.cancel }).finally(() => body.destroy());
      if (method === 'move') await (source ? source.files.remove(from) : setAside(from, options));
      return { created: !old, isFolder: false };
    };
  }

  async function* listTop(options?: ListOptions): AsyncGenerator<Entry[]> {
    yield* folder.list(ROOT, options);
    const area = await editing.area();
    if (area && (await area.files.stat(ROOT))) yield await Readable.from(membersOf(area.files, ROOT)).toArray();
  }

  const all: FileSystem = {
    write,
    move: transfer('move'),
    copy: transfer('copy'),
    read: async (path, options) => (await filesAt(path)).read(path, options),
    supportsLocks: (path) => folder.supportsLocks(path),
    setModified: async (path, time, options) => (await filesAt(path)).setModified(path, time, options),

    async stat(path, options) {
      return path.length === 1 && (await isSetAside(path)) ? undefined : (await filesAt(path)).stat(path, options);
    },

    async *list(path, options) {
      if (path.length === 1 && (await isSetAside(path))) throw notFound();
      yield* path.length === 0 ? listTop(options) : (await filesAt(path)).list(path, options);
    },

    async makeFolder(path, options) {
      const area = await areaHolding(path);
      await area?.makeRoom();
      return (area?.files ?? folder).makeFolder(path, options);
    },

    async remove(path, options = {}) {
      // KeePass deletes the file after writing the new version and before renaming that, so only hide the share then.
      const isSaving = await (await singleFileAt(path))?.area.hasFresh((path[0] ?? '').replace(/(?<=.)\.[^.]*$/, ''));
      return isSaving ? setAside(path, options) : (await filesAt(path)).remove(path, options);
    },

    // Windows and macOS abort a save unless they can lock the new file and set its times, so both pretend to succeed.
    async setProperties(path, changes, options) {
      if (!(await areaHolding(path))) return folder.setProperties(path, changes, options);
      return changes.map(({ property: { uri, local } }) => ({ uri, local, status: 200 }));
    },

    async lock(path, request, options) {
      const area = await areaHolding(path);
      if (!area) return folder.lock(path, request, options);
      const current = await area.files.stat(path);
      if (!current) await area.write(path, { body: Readable.from([]) });
      const { info, depth, seconds } = request;
      const token = options?.locks?.[0]?.conditions[0]?.value ?? `urn:uuid:${randomUUID()}`;
      const lock = { token, scope: info?.scope ?? 'exclusive', owner: info?.owner, depth, seconds, levelsUp: 0 };
      return { lock, created: !current, isFolder: current?.isFolder ?? false };
    },

    async unlock(path, token, options) {
      if (!(await areaHolding(path))) await folder.unlock(path, token, options);
    },
  };
  return all;
}
