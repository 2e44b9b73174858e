import { type Address, formatAddress, readServer, type Server } from './address.ts';
import { buildProtocol, resourceTypeFor, unixSeconds } from './build-share.ts';
import type { Peer } from './dialects.ts';
import type { Json } from './message.ts';
import type { Permission, ResourceType, Share, ShareType } from './share.ts';

interface Common {
  /** Who the sender says it is. Most deployed peers leave it out. */
  readonly senderDomain?: Server;
  readonly message?: string;
}

interface AboutShare extends Common {
  readonly providerId: string;
  readonly resourceType: ResourceType;
  /** Set this for a share that we received, since some peers must not be notified about a group's share. */
  readonly shareType?: ShareType;
  /** Authenticates an unsigned notification. Always set it when sending: the dialect decides whether it goes out. */
  readonly sharedSecret?: string;
  /** The recipient's identifier, without a host. oCIS sends and requires it, so set it when we own the share. */
  readonly grantee?: string;
}

export type ShareNotification =
  | (AboutShare & { readonly type: 'SHARE_ACCEPTED' | 'SHARE_DECLINED' | 'SHARE_UNSHARED' })
  | (AboutShare & {
      readonly type: 'SHARE_CHANGE_PERMISSION';
      /** Absent when unchanged. */
      readonly permissions?: readonly Permission[];
      /** Milliseconds since 1970; `null` for never; absent when unchanged. */
      readonly expiresAt?: number | null;
      /** Set when sending: the share after the change. oCIS needs its whole `protocol` again. */
      readonly share?: Share;
    })
  | (AboutShare & {
      readonly type: 'REQUEST_RESHARE';
      readonly shareWith: Address;
      readonly permissions?: readonly Permission[];
    });

export type RemovalNotification =
  | (Common & { readonly type: 'CONTACT_REMOVED'; readonly user: Address; readonly targetUser: Address })
  | (Common & { readonly type: 'USER_REMOVED'; readonly user: Address })
  | (Common & { readonly type: 'GROUP_REMOVED'; readonly group: Address });

export type Notification = ShareNotification | RemovalNotification;

/** Any notification that a peer may send. We refuse `REQUEST_SHARE`, and ignore a type that we do not know. */
export type IncomingNotification =
  | Notification
  | (Common & { readonly type: 'REQUEST_SHARE' })
  | (Common & { readonly type: 'unknown'; readonly notificationType: string });

/** Builds the body of `POST /notifications`. Returns undefined if this peer does not accept that type. */
export function buildNotification(notification: Notification, peer: Peer, ourHost: string): Json | undefined {
  if (!peer.dialect.notifications.includes(notification.type)) return undefined;
  const head = { notificationType: notification.type, senderDomain: ourHost };
  if ('providerId' in notification) {
    if (notification.shareType === 'group' && !peer.dialect.hearsFromGroups) return undefined;
    return { ...head, ...aboutShare(notification, peer) };
  }
  const { message } = notification;
  if (notification.type === 'GROUP_REMOVED') {
    const group = { groupId: formatAddress(notification.group) };
    return { ...head, shareType: 'group', notification: { message, group } };
  }
  const targetUserId = notification.type === 'CONTACT_REMOVED' ? formatAddress(notification.targetUser) : undefined;
  const user = { userId: formatAddress(notification.user), targetUserId };
  return { ...head, shareType: 'user', notification: { message, user } };
}

function aboutShare(notification: ShareNotification, peer: Peer): Json {
  const { providerId, resourceType, message } = notification;
  const isOurs = notification.type === 'SHARE_UNSHARED' || notification.type === 'SHARE_CHANGE_PERMISSION';
  const proof = peer.dialect.notificationProof;
  // A peer could name another server's endpoint as its own. A notification that only our signature proves would then
  // end that server's share with the same id, so the secret is added to say which share is meant.
  const elsewhere = readServer(new URL(peer.discovery.endPoint).host)?.host !== peer.host;
  const change = notification.type === 'SHARE_CHANGE_PERMISSION' ? notification : undefined;
  const reshare = notification.type === 'REQUEST_RESHARE' ? notification : undefined;
  const file = {
    providerId,
    permissions: (change ?? reshare)?.permissions,
    expiration: change?.expiresAt === undefined ? undefined : unixSeconds(change.expiresAt ?? 0),
    shareWith: reshare && formatAddress(reshare.shareWith),
  };
  return {
    // This must equal the type in the original share. For a received share, that is whatever the peer sent.
    resourceType: isOurs ? resourceTypeFor(resourceType, peer) : resourceType,
    // The draft deprecates a top-level `providerId`, but every deployed peer reads only this one.
    providerId,
    notification: {
      message,
      file,
      sharedSecret: proof === 'secret' || elsewhere ? notification.sharedSecret : undefined,
      ...(proof === 'grantee' && {
        grantee: notification.grantee,
        protocol: change?.share && buildProtocol(change.share, peer),
      }),
    },
  };
}
