import type { FastifyRequest } from 'fastify';
import { sameSecret } from '../../crypto/secret.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Identity } from '../../users/index.ts';
import type { Services } from '../services.ts';

/** Who is calling, and for whom. */
export interface Caller {
  /** The signed-in user. Undefined if the request carries the operator credential. */
  readonly self: Identity | undefined;
  /** The user whose data the request may reach. Undefined means all users, which only the operator and admins get. */
  readonly scope: string | undefined;
  /** The address that the request came from. */
  readonly client: string;
  /** The one user for whom this call acts. */
  identity(): Promise<Identity>;
}

/**
 * Refuses requests that a web page made, which browsers mark with these headers. A browser adds the store's cached
 * Basic credentials to any page's request, even an uploaded page's. Our own pages never use the API.
 */
export function refuseWebPages({ headers }: FastifyRequest): void {
  if (headers.origin === undefined && (headers['sec-fetch-site'] ?? 'none') === 'none') return;
  throw new SidecarError(403, 'cross_site', 'The management API takes no requests from web pages.', {
    hint: 'Call it from a script, or use the pages at /ocm/ui/.',
  });
}

/** Returns the signed-in user, or undefined for the operator credential. */
export async function authenticate(request: FastifyRequest, services: Services): Promise<Identity | undefined> {
  const { authorization } = request.headers;
  const bearer = /^Bearer +(\S+)$/i.exec(authorization ?? '')?.[1];
  if (bearer && sameSecret(bearer, services.masterKey.operatorCredential)) return undefined;
  // A wrong operator credential gets here too, and is throttled like a wrong app password.
  return services.users.authenticate(authorization, request.note, 'manage', request.method);
}

export function isOperator(self: Identity | undefined): boolean {
  return self === undefined || self.admin;
}

export function callerFor(
  self: Identity | undefined,
  named: string | undefined,
  services: Services,
  client: string,
): Caller {
  if (self && !self.admin && named !== undefined && named !== self.user) {
    throw new SidecarError(403, 'not_yours', 'Only the operator can act for another user.', { field: 'user' });
  }
  return {
    self,
    client,
    scope: self && !self.admin ? self.user : named,
    async identity() {
      if (self && (named ?? self.user) === self.user) return self;
      if (named !== undefined) return services.users.identity(named);
      throw new SidecarError(400, 'user_required', 'Name the user to act for, with ?user=NAME.', { field: 'user' });
    },
  };
}

/** Throws 404 if a list is empty because its user does not exist. Rows that a removed user left are still returned. */
export async function ofKnownUser<Row>(caller: Caller, rows: Row[]): Promise<Row[]> {
  if (rows.length === 0 && caller.scope !== undefined) await caller.identity();
  return rows;
}
