import { preconditionFailed } from '../../dav/conditions.ts';
import { DAV } from '../../dav/xml.ts';
import type { LockRow } from '../../db/metadata/tables.ts';
import { locked } from '../errors.ts';
import type { Actor, ChangeOptions, Entry, Lock, LockCondition } from '../file-system.ts';
import { isAtOrBelow, type KeyOf } from './records.ts';

// The rules of RFC 4918, sections 6, 7 and 10.4, over the live locks of one space.

export function holderOf(by: Actor | undefined): string {
  return by?.share ? `share:${by.share.id}` : `user:${by?.user ?? ''}`;
}

export function covers(lock: LockRow, key: string): boolean {
  return lock.depth === 'infinity' ? isAtOrBelow(key, lock.path) : lock.path === key;
}

export function conflicts(one: LockRow, other: LockRow): boolean {
  return (
    (one.scope === 'exclusive' || other.scope === 'exclusive') && (covers(one, other.path) || covers(other, one.path))
  );
}

/** The lock as it shows on the file or folder at `key`. */
export function describeLock({ token, scope, depth, owner, path, expiresAt }: LockRow, key: string): Lock {
  return {
    token,
    scope,
    depth,
    owner: owner === null ? undefined : JSON.parse(owner),
    seconds: Math.max(1, Math.ceil((expiresAt - Date.now()) / 1000)),
    levelsUp: key.slice(path.length).split('/').length - 1,
  };
}

/** The locks whose tokens the request names. A token serves only the one who took the lock (section 6.4). */
export function submitted(
  locks: readonly LockRow[],
  lists: readonly LockCondition[],
  by: Actor | undefined,
): LockRow[] {
  const tokens = new Set(lists.flatMap(({ conditions }) => conditions.map(({ value }) => value)));
  return locks.filter((lock) => tokens.has(lock.token) && lock.holder === holderOf(by));
}

/**
 * Refuses with 412 unless one list holds. A list with no path is about `keys`, all that the request touches, as clients
 * name the token of a destination or of a parent without saying whose it is.
 */
export function checkLists(
  locks: readonly LockRow[],
  lists: readonly LockCondition[],
  keys: readonly string[],
  keyOf: KeyOf,
): void {
  const holds = ({ path, conditions }: LockCondition): boolean => {
    const about = path ? [keyOf(path)] : keys;
    const isHeld = (token: string): boolean =>
      locks.some((lock) => lock.token === token && about.some((key) => covers(lock, key)));
    return conditions.every(({ not, value }) => not !== isHeld(value));
  };
  if (lists.length > 0 && !lists.some(holds)) throw preconditionFailed('If');
}

/** Refuses with 423 unless each of `keys` is free or has one of its locks submitted. One is enough of shared locks. */
export function checkTokens(locks: readonly LockRow[], held: readonly LockRow[], keys: readonly string[]): void {
  for (const key of keys) {
    const onKey = (lock: LockRow): boolean => covers(lock, key);
    if (locks.some(onKey) && !held.some(onKey)) throw locked();
  }
}

export const LOCKDISCOVERY = { uri: DAV, local: 'lockdiscovery' };

/** For a change that the store never hears of, and so cannot hold to its own locks. `entry` has its `LOCKDISCOVERY`. */
export function checkStoreLocks({ locks = [] }: Entry, options: ChangeOptions | undefined): void {
  const tokens = options?.locks?.flatMap(({ conditions }) => conditions.map(({ value }) => value)) ?? [];
  // Some stores show a lock without its token.
  const isHeld = locks.some(({ token }) => (token ? tokens.includes(token) : tokens.length > 0));
  if (locks.length > 0 && !isHeld) throw locked();
}
