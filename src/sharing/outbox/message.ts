import type { MasterKey } from '../../crypto/master-key.ts';
import { buildShare } from '../../ocm/build-share.ts';
import type { Peer } from '../../ocm/dialects.ts';
import { buildInviteAcceptance } from '../../ocm/invite.ts';
import type { Json } from '../../ocm/message.ts';
import { buildNotification } from '../../ocm/notification.ts';
import type { Message } from './types.ts';

export const ENDPOINTS = {
  share: 'shares',
  notification: 'notifications',
  'invite-accepted': 'invite-accepted',
} as const;

export function sealMessage(masterKey: MasterKey, message: Message): string {
  return masterKey.seal(JSON.stringify(message));
}

export function openMessage(masterKey: MasterKey, sealed: string): Message {
  return JSON.parse(masterKey.open(sealed)) as Message;
}

/** Builds a message's body in the peer's dialect. Undefined for a notification that this peer does not accept. */
export function wireBody(message: Message, peer: Peer, ourHost: string): Json | undefined {
  if (message.type === 'share') return buildShare(message.share, peer);
  if (message.type === 'notification') return buildNotification(message.notification, peer, ourHost);
  const { token, userId, recipientProvider, ...profile } = message.acceptance;
  return buildInviteAcceptance(token, { ...recipientProvider, id: userId }, profile);
}

export function keepsJournal(peer: Peer): boolean {
  return peer.discovery.capabilities.includes('journaling');
}
