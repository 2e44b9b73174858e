import type { FastifyRequest } from 'fastify';
import { sameSecret } from '../../crypto/secret.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Identity } from '../../users/index.ts';
import type { Services } from '../services.ts';

/** Who is calling, and for whom. */
export interface Caller {
  /** Undefined for the operator credential. */
  readonly self: Identity | undefined;
  /** Whose things are in reach. Undefined means everybody's, which only the operator and admins can have. */
  readonly scope: string | undefined;
  /** The address that the request came from. */
  readonly client: string;
  /** The one user for whom this call acts. */
  identity(): Promise<Identity>;
}

/**
 * A browser attaches Basic credentials that it has cached for the store to any request, whichever page makes it, an
 * uploaded one included. It also says that a page made the request, and our own pages never use the API.
 */
export function refuseWebPages({ headers }: FastifyRequest): void {
  if (headers.origin === undefined && (headers['sec-fetch-site'] ?? 'none') === 'none') return;
  throw new SidecarError(403, 'cross_site', 'The management API takes no requests from web pages.', {
    hint: 'Call it from a script, or use the pages at /ocm/ui/.',
  });
}

/** The signed-in user, or undefined for the operator credential. */
export async function authenticate(request: FastifyRequest, services: Services): Promise<Identity | undefined> {
  const { authorization } = request.headers;
  const bearer = /^Bearer +(\S+)$/i.exec(authorization ?? '')?.[1];
  if (bearer && sameSecret(bearer, services.masterKey.operatorCredential)) return undefined;
  // A wrong operator credential ends up here too, and counts towards the throttle as a wrong app password.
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

/** Turns an empty list into 404 if its user does not exist. What a removed user left behind is still listed. */
export async function ofKnownUser<Row>(caller: Caller, rows: Row[]): Promise<Row[]> {
  if (rows.length === 0 && caller.scope !== undefined) await caller.identity();
  return rows;
}
