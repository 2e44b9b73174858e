import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { preconditionFailed } from '../../dav/conditions.ts';
import type { Lockinfo } from '../../dav/lockinfo.ts';
import type { SafePath } from '../../dav/path.ts';
import { deleteLocks, extendLock, insertLock, liveLocks } from '../../db/metadata/locks.ts';
import type { LockRow } from '../../db/metadata/tables.ts';
import { SidecarError } from '../../lib/errors.ts';
import { extend } from '../../lib/extend.ts';
import { locked } from '../errors.ts';
import type { ChangeOptions, FileSystem, Locked, LockRequest } from '../file-system.ts';
import type { Space } from '../space.ts';
import { checkLists, checkTokens, conflicts, covers, describeLock, holderOf, submitted } from './lock-rules.ts';
import { isAtOrBelow, keysIn, type Records } from './records.ts';

/** The most locks that one user or one share can hold in one space. */
export const MAX_LOCKS = 1000;
const MAX_LOCK_OWNER_BYTES = 4096;

/** What a change does to a path, which decides whose locks it needs. */
interface Touched {
  readonly path: SafePath;
  /**
   * `content` changes only the path, `replace` also all below it, and `remove` its parent too. The first two may create
   * it.
   */
  readonly how: 'content' | 'replace' | 'remove' | 'read';
}

function ownerOf({ owner }: Lockinfo): string | null {
  const text = owner ? JSON.stringify(owner) : null;
  if (text === null || Buffer.byteLength(text) <= MAX_LOCK_OWNER_BYTES) return text;
  throw new SidecarError(400, 'bad_lock', `The lock's owner takes more than ${MAX_LOCK_OWNER_BYTES} bytes.`);
}

/** Keeps locks in the database if the store's own do not work, and checks every change against them. */
export function withLocks(inner: FileSystem, space: Space, records: Records): FileSystem {
  /**
   * Checks a change against the locks. Returns the options for `inner`, without tokens that the store would not know.
   */
  async function check<Options extends ChangeOptions>(touched: Touched[], options: Options): Promise<Options> {
    const locks = await records.liveLocks(space.id);
    const lists = options.locks ?? [];
    if (locks.length === 0 && (lists.length === 0 || (await space.abilities()).locks)) return options;

    const keyOf = await keysIn(space);
    const needed: string[] = [];
    for (const { path, how } of touched) {
      if (how === 'read') continue;
      const [key, parent] = [keyOf(path), keyOf(path.slice(0, -1))];
      needed.push(key);
      if (how !== 'content') needed.push(...locks.map((lock) => lock.path).filter((each) => isAtOrBelow(each, key)));
      // A lock on a folder, even at depth 0, also protects against adding or removing its members.
      const parentIsLocked = locks.some((lock) => lock.path === parent);
      if (parentIsLocked && (how === 'remove' || !(await inner.stat(path, { audience: options.by?.share?.id }))))
        needed.push(parent);
    }
    checkLists(locks, lists, [...touched.map(({ path }) => keyOf(path)), ...needed], keyOf);
    checkTokens(locks, submitted(locks, lists, options.by), needed);
    return { ...options, locks: undefined };
  }

  /** Checks now and again at the commit, so that a lock which is granted during an upload or a copy still stops it. */
  async function checkTwice<Options extends ChangeOptions>(touched: Touched[], options: Options): Promise<Options> {
    const beforeCommit: ChangeOptions['beforeCommit'] = async (current) => {
      await check(touched, options);
      await options.beforeCommit?.(current);
    };
    return extend(await check(touched, options), { beforeCommit });
  }

  /** Keep using the database while it has live locks, even if a new probe finds that the store's own locks work. */
  async function storeKeepsLocks(): Promise<boolean> {
    return (await space.abilities()).locks && (await records.liveLocks(space.id)).length === 0;
  }

  function release(locks: readonly LockRow[]): Promise<boolean> {
    return records.change('locks', [space.id], (sql) => deleteLocks(sql, locks).then(() => true));
  }

  async function grant(path: SafePath, info: Lockinfo, request: LockRequest, options: ChangeOptions): Promise<Locked> {
    const keyOf = await keysIn(space);
    const entry = await inner.stat(path, { isFolder: options.isFolder, audience: options.by?.share?.id });
    await check([{ path, how: entry ? 'read' : 'content' }], options);
    await options.beforeCommit?.(entry);
    const lock: LockRow = {
      token: `opaquelocktoken:${randomUUID()}`,
      space: space.id,
      path: keyOf(path),
      scope: info.scope,
      depth: request.depth,
      owner: ownerOf(info),
      holder: holderOf(options.by),
      expiresAt: Date.now() + request.seconds * 1000,
    };
    await records.change('locks', [space.id], async (sql) => {
      const others = await liveLocks(sql, space.id);
      if (others.some((other) => conflicts(other, lock))) throw locked();
      if (others.filter(({ holder }) => holder === lock.holder).length >= MAX_LOCKS) {
        throw new SidecarError(507, 'too_many_locks', `Nobody can hold more than ${MAX_LOCKS} locks at once.`);
      }
      await insertLock(sql, lock);
      return true;
    });
    try {
      if (!entry) await inner.write(path, { body: Readable.from([]), size: 0 }, { by: options.by, overwrite: false });
    } catch (error) {
      await release([lock]);
      throw error;
    }
    return { lock: describeLock(lock, lock.path), created: !entry, isFolder: entry?.isFolder ?? false };
  }

  async function refresh(path: SafePath, { seconds }: LockRequest, options: ChangeOptions): Promise<Locked> {
    const key = (await keysIn(space))(path);
    const held = submitted(await records.liveLocks(space.id), options.locks ?? [], options.by);
    const lock = held.find((each) => covers(each, key));
    if (!lock) throw preconditionFailed('If');
    const entry = await inner.stat(path, { isFolder: options.isFolder, audience: options.by?.share?.id });
    await options.beforeCommit?.(entry);
    const expiresAt = Date.now() + seconds * 1000;
    await records.change('locks', [space.id], (sql) => extendLock(sql, lock.token, expiresAt).then(() => true));
    return { lock: describeLock({ ...lock, expiresAt }, key), created: false, isFolder: entry?.isFolder ?? false };
  }

  return {
    ...inner,
    write: async (path, content, options = {}) =>
      inner.write(path, content, await checkTwice([{ path, how: 'content' }], options)),
    makeFolder: async (path, options = {}) => inner.makeFolder(path, await check([{ path, how: 'content' }], options)),
    remove: async (path, options = {}) => inner.remove(path, await check([{ path, how: 'remove' }], options)),
    async move(from, to, options = {}) {
      const source: Touched = { path: from, how: 'remove' };
      return inner.move(from, to, await check([source, { path: to, how: 'replace' }], options));
    },
    async copy(from, to, options = {}) {
      const source: Touched = { path: from, how: 'read' };
      return inner.copy(from, to, await checkTwice([source, { path: to, how: 'replace' }], options));
    },
    setProperties: async (path, changes, options = {}) =>
      inner.setProperties(path, changes, await check([{ path, how: 'content' }], options)),
    setModified: async (path, modified, options = {}) =>
      inner.setModified(path, modified, await check([{ path, how: 'content' }], options)),
    supportsLocks: async () => true,
    async lock(path, request, options = {}) {
      if (await storeKeepsLocks()) return inner.lock(path, request, options);
      return request.info ? grant(path, request.info, request, options) : refresh(path, request, options);
    },
    async unlock(path, token, options = {}) {
      const lock = (await records.liveLocks(space.id)).find((each) => each.token === token);
      if (!lock && (await space.abilities()).locks) return inner.unlock(path, token, options);
      if (!lock || !covers(lock, (await keysIn(space))(path))) {
        throw new SidecarError(409, 'no_such_lock', 'No lock with that token covers this file or folder.');
      }
      // The space's own users may end a lock that a recipient has left behind.
      if (lock.holder !== holderOf(options.by) && (options.by?.share || lock.holder.startsWith('user:'))) {
        throw new SidecarError(403, 'not_lock_holder', 'Somebody else holds that lock.');
      }
      await release([lock]);
    },
  };
}
