import { pathToText } from '../../dav/path.ts';
import { headerOf } from '../../dav/request.ts';
import { findLockAlias, forgetLockAlias, saveLockAlias } from '../../db/uploads/lock-aliases.ts';
import { type Call, preconditionsOf } from './call.ts';
import type { Preconditions } from './preconditions.ts';

// oCIS and OpenCloud choose their own lock token, which can be any text, and never read the store's. They send it
// back as `Lock-Token: <token>`, also with a PUT, and as `If: (token)` to refresh the lock.

/** A peer's lock must not keep the owner out for long after the share has ended. */
export const MAX_LOCK_SECONDS = 3600;

function aliasOf({ services, grant, path }: Call, proposed: string): string {
  return services.masterKey.hash(JSON.stringify(['lock', grant.id, pathToText(path), proposed]));
}

export function rememberAlias(call: Call, proposed: string, token: string): Promise<void> {
  const expiresAt = Date.now() + MAX_LOCK_SECONDS * 1000;
  return saveLockAlias(call.services.db.sql, { alias: aliasOf(call, proposed), token, expiresAt });
}

export function forgetAlias(call: Call, proposed: string): Promise<void> {
  return forgetLockAlias(call.services.db.sql, aliasOf(call, proposed));
}

/** The store's token for one that the peer proposed. */
export async function resolveAlias(call: Call, proposed: string | undefined): Promise<string | undefined> {
  return proposed ? findLockAlias(call.services.db.sql, aliasOf(call, proposed)) : undefined;
}

/** A header's value, as UTF-8 and without its outer brackets. */
export function tokenIn(call: Call, header: 'lock-token' | 'if'): string | undefined {
  const brackets = header === 'if' ? /^\(([^<[].*)\)$/s : /^<(.*)>$/s;
  const token = brackets.exec(headerOf(call.request, header) ?? '')?.[1]?.trim();
  return token ? Buffer.from(token, 'latin1').toString() : undefined;
}

export function holding({ request }: Call, token: string): Preconditions {
  return { headers: request.headers, lists: [{ conditions: [{ not: false, kind: 'token', value: token }] }] };
}

export async function preconditionsOfPut(call: Call): Promise<Preconditions> {
  const token = await resolveAlias(call, tokenIn(call, 'lock-token'));
  return token ? holding(call, token) : preconditionsOf(call);
}
