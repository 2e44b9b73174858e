import { preconditionFailed } from '../../dav/conditions.ts';
import { DAV } from '../../dav/xml.ts';
import type { LockRow } from '../../db/metadata/tables.ts';
import { locked } from '../errors.ts';
import type { Actor, ChangeOptions, Entry, Lock, LockCondition } from '../file-system.ts';
import { isAtOrBelow, type KeyOf } from './records.ts';

// This file applies the lock rules of RFC 4918, sections 6, 7 and 10.4, to the live locks of one space.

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

/**
 * Returns the locks whose tokens the request submits. A token counts only from the one who took the lock (section 6.4).
 */
export function submitted(
  locks: readonly LockRow[],
  lists: readonly LockCondition[],
  by: Actor | undefined,
): LockRow[] {
  const tokens = new Set(lists.flatMap(({ conditions }) => conditions.map(({ value }) => value)));
  return locks.filter((lock) => tokens.has(lock.token) && lock.holder === holderOf(by));
}

/**
 * Throws 412 unless one list holds. A list without a path is checked against `keys`, all the paths that the request
 * touches, because clients send the token of a destination or a parent without naming that resource.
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

/**
 * Throws 423 unless each of `keys` is unlocked or has a token submitted. Of several shared locks, one token is enough.
 */
export function checkTokens(locks: readonly LockRow[], held: readonly LockRow[], keys: readonly string[]): void {
  for (const key of keys) {
    const onKey = (lock: LockRow): boolean => covers(lock, key);
    if (locks.some(onKey) && !held.some(onKey)) throw locked();
  }
}

export const LOCKDISCOVERY = { uri: DAV, local: 'lockdiscovery' };

/** Enforces the store's own locks on a change that goes only to the database. `entry` must include `LOCKDISCOVERY`. */
export function checkStoreLocks({ locks = [] }: Entry, options: ChangeOptions | undefined): void {
  const tokens = options?.locks?.flatMap(({ conditions }) => conditions.map(({ value }) => value)) ?? [];
  // Some stores show a lock without its token.
  const isHeld = locks.some(({ token }) => (token ? tokens.includes(token) : tokens.length > 0));
  if (locks.length > 0 && !isHeld) throw locked();
}
