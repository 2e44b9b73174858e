import { isJsonObject, type Json } from '../../ocm/message.ts';
import type { PeerReply } from '../types.ts';
import { lists } from './documents.ts';
import { quoted, SECTIONS } from './finding.ts';

/** The made-up token, code and user. It never changes, so a server that counts wrong guesses sees only one. */
const MADE_UP = 'ocm-sidecar-peer-test';

/** A request that a server must refuse or ignore, so that it changes nothing there. */
export interface Probe {
  readonly check: string;
  readonly section: string;
  /** It is sent only to a server that lists all of these. */
  readonly capabilities: readonly string[];
  /** Describes the request, in words that can start a sentence. */
  readonly what: string;
  readonly endpoint: 'shares' | 'notifications' | 'invite-accepted' | 'token';
  readonly body: Json | URLSearchParams;
  /** The request is sent with the signature of a different body. */
  readonly missigned?: boolean;
  readonly statuses: readonly number[];
  /** The OAuth error codes that count as correct. */
  readonly errors?: readonly string[];
}

export function probesFrom(ourHost: string): Probe[] {
  const notification = { notificationType: 'OCM_SIDECAR_PEER_TEST', senderDomain: ourHost, resourceType: 'file' };
  const tokenRequest = (grantType: string): URLSearchParams =>
    new URLSearchParams({ grant_type: grantType, client_id: ourHost, code: MADE_UP });
  const notifications = {
    section: SECTIONS.notifications,
    capabilities: ['notifications'],
    endpoint: 'notifications',
  } as const;
  const token = {
    section: SECTIONS.tokenErrors,
    capabilities: ['exchange-token'],
    endpoint: 'token',
    statuses: [400],
  } as const;
  return [
    {
      check: 'empty-share',
      section: SECTIONS.shareResponse,
      capabilities: [],
      what: 'A share with no fields',
      endpoint: 'shares',
      body: {},
      // The share names no sender to check the signature against, so a server may also refuse it as unauthenticated.
      statuses: [400, 401, 403],
    },
    {
      ...notifications,
      check: 'unknown-notification',
      what: 'A notification of an unknown type',
      body: notification,
      statuses: [201],
    },
    {
      ...notifications,
      check: 'malformed-notification',
      what: 'A notification whose type is no string',
      body: { ...notification, notificationType: 1 },
      statuses: [400],
    },
    {
      ...notifications,
      check: 'wrong-signature',
      section: SECTIONS.verification,
      capabilities: ['notifications', 'http-sig'],
      what: 'A notification with the signature of another body',
      body: notification,
      missigned: true,
      statuses: [400, 401, 403],
    },
    {
      check: 'unknown-invite',
      section: SECTIONS.inviteResponse,
      capabilities: ['invites'],
      what: 'The acceptance of an invite that does not exist',
      endpoint: 'invite-accepted',
      body: {
        recipientProvider: ourHost,
        token: MADE_UP,
        userID: MADE_UP,
        email: `${MADE_UP}@${ourHost}`,
        name: MADE_UP,
      },
      // 403 says that our server is not trusted, which the draft allows too.
      statuses: [400, 403],
    },
    {
      ...token,
      check: 'unknown-code',
      what: 'A token request with an unknown code',
      body: tokenRequest('authorization_code'),
      errors: ['invalid_grant', 'invalid_client', 'unauthorized_client'],
    },
    {
      ...token,
      check: 'unknown-grant-type',
      what: 'A token request with an unknown grant type',
      body: tokenRequest(MADE_UP),
      errors: ['unsupported_grant_type', 'invalid_request', 'invalid_client', 'unauthorized_client'],
    },
  ];
}

/** Says what the reply was, and what it should have been. */
export function judgeReply(probe: Probe, reply: PeerReply, criteria: unknown): { ok: boolean; message: string } {
  const { what, statuses, errors } = probe;
  const { status, json, reason } = reply;
  if (!statuses.includes(status)) {
    const refusesUs =
      (status === 401 || status === 403) && (lists(criteria, 'allowlist') || lists(criteria, 'denylist'));
    const hint = [401, 502, 503].includes(status)
      ? ' If it checks our signature, it must be able to reach our publicUrl.'
      : '';
    return refusesUs
      ? {
          ok: true,
          message: `${what} could not be tried: the server does not admit ours, as its criteria warn (${reason}).`,
        }
      : { ok: false, message: `${what} should get ${statuses.join(' or ')}, and got ${reason}.${hint}` };
  }
  if (!errors) return { ok: true, message: `${what} got ${status}.` };
  const error = isJsonObject(json) ? json.error : undefined;
  return lists(errors, typeof error === 'string' ? error : '')
    ? { ok: true, message: `${what} got ${status} with the error ${error}.` }
    : { ok: false, message: `${what} should get JSON with the error ${errors[0]}, and its error is ${quoted(error)}.` };
}
