import { preconditionFailed } from '../../dav/conditions.ts';
import { OWNCLOUD } from '../../dav/multistatus-writer.ts';
import { ROOT, type SafePath } from '../../dav/path.ts';
import type { Propfind } from '../../dav/propfind.ts';
import { protectRoot, readOnly, refuseOverlap } from '../../dav/request.ts';
import { textOf } from '../../dav/xml.ts';
import { isCancelled } from '../../files/cancel.ts';
import { davFileSystem } from '../../files/dav/file-system.ts';
import { isAFolder, nameTaken, notFound } from '../../files/errors.ts';
import type { Cancel, ChangeOptions, Entry, FileSystem, StatOptions } from '../../files/file-system.ts';
import { codeOf, SidecarError } from '../../lib/errors.ts';
import { extend } from '../../lib/extend.ts';
import { ROOT_FRESH_MS, UNNOTIFIED_FRESH_MS } from './limits.ts';
import { isWithin, periodOf, type ShareMemory } from './memory.ts';
import { movingByCopy } from './move-by-copy.ts';
import { slicingRanges } from './ranges.ts';
import { loadRoot, recordFailure, recordOpened, recordRights } from './roots.ts';
import { peerTransport, type Remote } from './transport.ts';
import type { ReceivedServices, RemoteShare } from './types.ts';

export interface ShareFiles extends FileSystem {
  /** Whether the share is writable. It asks the peer only if that may have granted writing without a notification. */
  mayWrite(): Promise<boolean>;
}

const SHARE_FAILURES: readonly unknown[] = ['peer_refused', 'peer_unreachable'];
const RIGHTS: Propfind = { kind: 'prop', names: [{ uri: OWNCLOUD, local: 'permissions' }] };

/** Reads ownCloud's permission letters, in which W allows writing, and C and K allow creating files and folders. */
function listedWritable({ properties }: Entry): boolean | undefined {
  const letters = textOf(properties?.find(({ uri, local }) => uri === OWNCLOUD && local === 'permissions'));
  return letters === '' ? undefined : /[WCK]/.test(letters);
}

/**
 * Whether to show the share as writable. A write is sent to the peer even if its listing said no, since that may be
 * old.
 */
export function looksWritable({ write }: Pick<RemoteShare, 'write'>, memory: ShareMemory): boolean {
  return write && memory.listedWritable !== false;
}

function withoutLocks(files: FileSystem, peer: string): FileSystem {
  const refuse = (): Promise<never> => Promise.reject(new SidecarError(501, 'no_locks', `${peer} keeps no locks.`));
  return { ...files, supportsLocks: async () => false, lock: refuse, unlock: refuse };
}

/**
 * A received share as a file system: the peer's WebDAV, with its root protected from deletion and its state recorded.
 */
export function shareFiles(services: ReceivedServices, remote: Remote, name: string): ShareFiles {
  const { share, dialect, memory } = remote;
  let files = davFileSystem(peerTransport(services, remote));
  if (!dialect.servesRanges) files = slicingRanges(files);
  if (!dialect.movesSafely) files = movingByCopy(files);
  if (!dialect.keepsLocks) files = withoutLocks(files, share.peer);
  const freshMs = dialect.notifiesRights ? ROOT_FRESH_MS : UNNOTIFIED_FRESH_MS;
  let { write } = share;

  const shown = (entry: Entry): Entry =>
    looksWritable({ write }, memory) ? entry : extend(entry, { access: 'read-only' } as const);

  /** Records a failure if it concerns the whole share, and rethrows it. */
  async function failed(error: unknown, path: SafePath, cancel?: Cancel): Promise<never> {
    if (isCancelled(cancel)) throw error;
    if (path.length === 0 || SHARE_FAILURES.includes(codeOf(error))) {
      memory.fresh = undefined;
      memory.root = await recordFailure(services, share.id);
    } else if (mayHaveChanged(error) && !memory.root?.failures) {
      await statRoot({ cancel }).catch(() => {});
    }
    throw error;
  }

  /** The peers that send no notifications answer 500 once a share has ended, or has been made read-only. */
  function mayHaveChanged(error: unknown): boolean {
    return !dialect.notifiesRights && codeOf(error) === 'peer_bad_reply';
  }

  async function statRoot({ properties = RIGHTS, cancel }: StatOptions): Promise<Entry | undefined> {
    const entry = await files.stat(ROOT, { properties, cancel }).catch((error) => failed(error, ROOT, cancel));
    memory.root = await (entry
      ? recordOpened(services, share.id, memory.root, entry)
      : recordFailure(services, share.id));
    if (entry && properties === RIGHTS) {
      const listed = listedWritable(entry);
      if (!dialect.notifiesRights && listed !== undefined && listed !== write) {
        await recordRights(services, share, listed);
        write = listed;
      }
      Object.assign(memory, { fresh: periodOf(freshMs), listedWritable: listed });
    }
    return entry;
  }

  /**
   * Whether the share is a folder. We must ask the peer, since Nextcloud announces folders as `file`. `need` says how
   * recent the answer must be.
   */
  async function isFolderShare(
    cancel: Cancel | undefined,
    need: 'known' | 'fresh' | 'new' = 'known',
  ): Promise<boolean> {
    memory.root ??= await loadRoot(services, share.id);
    const { entry } = memory.root;
    if (entry && (need === 'known' || (need === 'fresh' && isWithin(memory.fresh)))) return entry.isFolder;
    const root = await statRoot({ cancel });
    if (!root) throw new SidecarError(404, 'not_found', `The share is no longer on ${share.peer}.`);
    return root.isFolder;
  }

  async function mayWrite(): Promise<boolean> {
    if (write || dialect.notifiesRights) return write;
    await statRoot({});
    // If the listing names no permissions either, allow the write and let the peer decide.
    return write || memory.listedWritable === undefined;
  }

  /**
   * Runs a change. Paths below a single file are refused: peers map them to the file, which would let it be deleted.
   */
  async function change<Result>(
    path: SafePath,
    { cancel }: ChangeOptions,
    run: () => Promise<Result>,
  ): Promise<Result> {
    if (!(await mayWrite())) throw readOnly();
    if (path.length > 0 && !(await isFolderShare(cancel))) throw notFound();
    return run().catch(async (error: unknown) => {
      if (!mayHaveChanged(error)) throw error;
      await statRoot({ cancel }).catch(() => {});
      throw write ? error : readOnly();
    });
  }

  function transfer(method: 'move' | 'copy'): FileSystem['move'] {
    return async (from, to, options = {}) => {
      if (method === 'move') protectRoot(from);
      protectRoot(to);
      refuseOverlap(from, to);
      return change(from, options, () => files[method](from, to, options));
    };
  }

  /** A peer's URLs do not depend on `isFolder`, so passing any value saves the request that would look it up. */
  const withoutLook = (options: ChangeOptions): ChangeOptions => ({ isFolder: false, ...options });

  return {
    mayWrite,
    move: transfer('move'),
    copy: transfer('copy'),

    async stat(path, options = {}) {
      const { cancel, properties } = options;
      if (path.length === 0) {
        if (properties && !isWithin(memory.fresh) && !(await statRoot({ cancel }))) return undefined;
        const root = await statRoot(options);
        return root && shown({ ...root, name });
      }
      if (!(await isFolderShare(cancel, 'fresh'))) return undefined;
      const entry = await files.stat(path, options).catch((error) => failed(error, path, cancel));
      return entry && shown(entry);
    },

    async *list(path, options = {}) {
      // Do not list a single file: Reva returns it under a different href, which would be taken for a member.
      if (!(await isFolderShare(options.cancel, 'fresh'))) {
        const file = path.length === 0 ? await statRoot(options) : undefined;
        if (!file) throw notFound();
        return yield [shown({ ...file, name })];
      }
      let atRoot = path.length === 0;
      try {
        for await (const batch of files.list(path, options)) {
          if (atRoot && batch[0]) {
            memory.root = await recordOpened(services, share.id, memory.root, batch[0]);
            batch[0] = { ...batch[0], name };
          }
          atRoot = false;
          yield batch.map(shown);
        }
      } catch (error) {
        await failed(error, path, options.cancel);
      }
    },

    async read(path, options = {}) {
      const atRoot = path.length === 0;
      // Before refusing, ask again: the owner may have put a file in a folder's place, or the reverse.
      if ((await isFolderShare(options.cancel)) === atRoot && (await isFolderShare(options.cancel, 'new')) === atRoot)
        throw atRoot ? isAFolder() : notFound();
      // Fetch the whole file for several ranges, because the parts of such a reply would carry the peer's own
      // Content-Type.
      const range = options.range?.includes(',') ? undefined : options.range;
      const file = await files
        .read(path, extend(options ?? {}, { range }))
        .catch((error) => failed(error, path, options.cancel));
      const { root } = memory;
      if (root?.entry && root.failures > 0) memory.root = await recordOpened(services, share.id, root, root.entry);
      return file;
    },

    write: (path, content, options = {}) =>
      change(path, options, async () => {
        const { cancel, overwrite } = options;
        if (path.length === 0 && (await isFolderShare(cancel))) throw isAFolder();
        // Check this ourselves, because some peers ignore `If-None-Match`.
        if (overwrite === false && (await files.stat(path, { cancel }))) throw preconditionFailed('If-None-Match');
        const written = await files.write(path, content, options);
        if (!write) await recordRights(services, share, true);
        // Refresh a single file's entry, which `/ocm/received/` lists from the database. The write stands even if this
        // fails.
        if (path.length === 0) await statRoot({}).catch(() => {});
        return written;
      }),

    makeFolder: (path, options = {}) =>
      change(path, options, () => (path.length === 0 ? Promise.reject(nameTaken()) : files.makeFolder(path, options))),

    async remove(path, options = {}) {
      protectRoot(path);
      return change(path, options, () => files.remove(path, withoutLook(options)));
    },

    setProperties: (path, changes, options = {}) =>
      change(path, options, () => files.setProperties(path, changes, options)),
    setModified: (path, time, options = {}) => change(path, options, () => files.setModified(path, time, options)),
    supportsLocks: async (path) => write && files.supportsLocks(path),
    lock: (path, request, options = {}) => change(path, options, () => files.lock(path, request, options)),
    unlock: (path, token, options = {}) => change(path, options, () => files.unlock(path, token, withoutLook(options))),
  };
}
