import { z } from 'zod';
import { SidecarError } from '../lib/errors.ts';
import { parseJson } from '../lib/json.ts';
import { readServer, withoutPort } from './address.ts';
import type { Peer } from './dialects.ts';
import { isJsonObject, optional, readMessage, secret } from './message.ts';

const GRANT_TYPES = ['authorization_code', 'ocm_authorization_code'];
/** The lifetime that we assume if a peer does not say how long its token lasts. */
const ASSUMED_LIFETIME_SECONDS = 60;

export const TOKEN_ERRORS = [
  'invalid_request',
  'invalid_client',
  'invalid_grant',
  'unauthorized_client',
  'unsupported_grant_type',
] as const;
type TokenErrorCode = (typeof TOKEN_ERRORS)[number];

export interface TokenRequest {
  readonly code: string;
  /** The `client_id` as it was sent. `clientIdMatches` checks it. */
  readonly clientId?: string;
}

export interface AccessToken {
  readonly accessToken: string;
  readonly expiresInSeconds: number;
}

/** A 400 whose `code` is the OAuth `error`. */
export function tokenError(code: TokenErrorCode, message: string, field?: string): SidecarError {
  return new SidecarError(400, code, message, { field });
}

/** Reads the body of a token request: a form, or an older peer's JSON. Throws a `tokenError`. */
export function parseTokenRequest(body: string): TokenRequest {
  const read = body.trimStart().startsWith('{') ? jsonFields(body) : formFields(body);
  const grantType = read('grant_type');
  if (!grantType) throw tokenError('invalid_request', 'grant_type is missing', 'grant_type');
  if (!GRANT_TYPES.includes(grantType)) {
    throw tokenError('unsupported_grant_type', 'grant_type must be authorization_code', 'grant_type');
  }
  const code = read('code');
  if (!code) throw tokenError('invalid_request', 'code is missing', 'code');
  return { code, clientId: read('client_id') || undefined };
}

function formFields(body: string): (name: string) => string | undefined {
  const form = new URLSearchParams(body);
  return (name) => {
    const values = form.getAll(name);
    if (values.length > 1) throw tokenError('invalid_request', `${name} is repeated`, name);
    return values[0];
  };
}

function jsonFields(body: string): (name: string) => string | undefined {
  const fields = parseJson(body);
  if (fields === undefined) throw tokenError('invalid_request', 'The body is neither a form nor JSON');
  return (name) => {
    const value = isJsonObject(fields) ? (fields[name] ?? undefined) : undefined;
    if (value === undefined || typeof value === 'string') return value;
    throw tokenError('invalid_request', `${name} must be a string`, name);
  };
}

/**
 * Whether `client_id` names the share's receiver. Nextcloud leaves out the port, which we accept if the request is
 * signed. Reva cannot sign, and sends either nothing or the URL of its identity provider.
 */
export function clientIdMatches(clientId: string | undefined, receiverHost: string, signed: boolean): boolean {
  if (clientId === receiverHost) return true;
  if (clientId === undefined || (!signed && /^https?:\/\//i.test(clientId))) return !signed;
  const host = readServer(clientId)?.host;
  return host === receiverHost || (signed && host === withoutPort(receiverHost));
}

function tokenUrlOf({ discovery }: Peer): URL {
  return new URL(discovery.tokenEndPoint ?? `${discovery.endPoint}/token`);
}

/**
 * Whether the token endpoint is on the peer's host, or on a name below it. If a peer could name another server's
 * endpoint, it could make us exchange a stolen code there under our signature, and then send it the token.
 */
export function hasOwnTokenEndPoint(peer: Peer): boolean {
  const host = readServer(tokenUrlOf(peer).host)?.host ?? '';
  return host === peer.host || withoutPort(host).endsWith(`.${peer.host}`);
}

export function buildTokenRequest(
  code: string,
  ourHost: string,
  peer: Peer,
): { url: URL; contentType: string; body: string } {
  const url = tokenUrlOf(peer);
  const fields = { grant_type: 'authorization_code', client_id: ourHost, code };
  return peer.dialect.codeFlow === 'code'
    ? {
        url,
        contentType: 'application/json',
        body: JSON.stringify({ ...fields, grant_type: 'ocm_authorization_code' }),
      }
    : { url, contentType: 'application/x-www-form-urlencoded', body: new URLSearchParams(fields).toString() };
}

const replySchema = z.object({
  access_token: secret,
  token_type: optional(z.string().regex(/^bearer$/i, 'must be Bearer')),
  expires_in: optional(z.coerce.number().positive()),
});

export function parseTokenReply(body: unknown): AccessToken {
  const reply = readMessage(replySchema, body);
  return { accessToken: reply.access_token, expiresInSeconds: reply.expires_in ?? ASSUMED_LIFETIME_SECONDS };
}
