import { SidecarError } from '../lib/errors.ts';
import { parseJson } from '../lib/json.ts';
import type { Server } from '../ocm/address.ts';
import { parseInviteAcceptance } from '../ocm/invite.ts';
import { invalidField, type Json } from '../ocm/message.ts';
import type { IncomingNotification } from '../ocm/notification.ts';
import { parseNotification } from '../ocm/parse-notification.ts';
import { parseShare } from '../ocm/parse-share.ts';
import type { Context, Origin } from './context.ts';
import type { Reception } from './inbox/receive.ts';
import type { Follower } from './journal/follower.ts';
import { journalIdOf } from './journal/numbers.ts';
import { journalServer } from './journal/serve.ts';
import { applyNotification, checkUnprovenUnshare, noCollections, senderOf } from './notifications.ts';
import type { Keys } from './sent/access.ts';
import { exchangeCode } from './sent/exchange.ts';
import { notYourShare } from './sent/replies.ts';
import type { Endpoints, PeerRequest } from './types.ts';

const MAX_JSON_DEPTH = 32;

/** Ignores the `Content-Type`, because oCIS sends its JSON as plain text. */
function jsonOf({ body }: PeerRequest): unknown {
  const json = parseJson(new TextDecoder().decode(body));
  if (json === undefined) throw invalidField('body', 'is not JSON');
  if (nestsDeeper(json, MAX_JSON_DEPTH)) throw invalidField('body', `is nested more than ${MAX_JSON_DEPTH} deep`);
  return json;
}

function nestsDeeper(value: unknown, room: number): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return room === 0 || Object.values(value).some((inner) => nestsDeeper(inner, room - 1));
}

export function createEndpoints(context: Context, keys: Keys, reception: Reception, follower: Follower): Endpoints {
  const { peers, contacts, users, settings, metrics } = context;

  async function authenticate(request: PeerRequest, server: Server): Promise<Origin> {
    request.note.peer = server.host;
    const { signed, coversJournalId } = await peers.authenticate(request, server);
    return {
      server: { host: server.host, base: server.base },
      signed,
      journalId: signed ? journalIdOf(request.headers) : undefined,
      numberUnsigned: !coversJournalId,
    };
  }

  /** Handles a notification whose sending server cannot be identified. */
  async function fromUnknownServer(notification: IncomingNotification, request: PeerRequest): Promise<void> {
    if (settings.current.peers.requireSignatures) {
      metrics.signatureFailures.inc({ reason: 'unsigned' });
      throw new SidecarError(401, 'signature_required', 'This server takes only signed requests.');
    }
    if (notification.type === 'REQUEST_SHARE') throw noCollections();
    if ('providerId' in notification && !(await checkUnprovenUnshare(context, notification, request)))
      throw notYourShare();
  }

  return {
    async share(request): Promise<Json> {
      const share = parseShare(jsonOf(request));
      const origin = await authenticate(request, share.owner);
      const { row } = await follower.take({ type: 'share', content: share }, origin, (from) =>
        reception.receive(share, from),
      );
      request.note.share = row.id;
      return reception.replyFor(row);
    },

    async notification(request): Promise<void> {
      const notification = parseNotification(jsonOf(request));
      try {
        const server = await senderOf(context, notification, request);
        if (!server) return await fromUnknownServer(notification, request);
        const origin = await authenticate(request, server);
        await follower.take({ type: 'notification', content: notification }, origin, async (from, isRepeat) => {
          if (!isRepeat) await applyNotification(context, notification, from);
        });
      } catch (error) {
        const guess = 'sharedSecret' in notification ? notification.sharedSecret : undefined;
        if (guess && error instanceof SidecarError && error.code === 'not_your_share') {
          users.throttle.wrongSecret('share', request.note.client, guess);
        }
        throw error;
      }
    },

    async inviteAccepted(request): Promise<{ status: number; body: unknown }> {
      const acceptance = parseInviteAcceptance(jsonOf(request));
      const origin = await authenticate(request, acceptance.recipientProvider);
      return follower.take({ type: 'invite-accepted', content: acceptance }, origin, ({ journalId }) =>
        contacts.invited(acceptance, { journaled: journalId !== undefined, note: request.note }),
      );
    },

    token: (request) => exchangeCode(context, keys, request),
    journal: journalServer(context),
  };
}
