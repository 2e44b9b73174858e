import { z } from 'zod';
import type { Address } from './address.ts';
import {
  address,
  displayText,
  expiration,
  invalidField,
  opaqueId,
  optional,
  readMessage,
  secret,
  server,
  withOlderNames,
  words,
} from './message.ts';
import type { IncomingNotification, ShareNotification } from './notification.ts';
import { permissionsOf } from './parse-protocols.ts';

const headSchema = withOlderNames(
  { notificationType: ['type'] },
  z.object({
    notificationType: z.string().regex(/\P{White_Space}/u, 'must not be blank'),
    senderDomain: optional(server),
  }),
);

const message = optional(displayText);
const rights = { permissions: optional(words), shareWith: optional(address) };
const fileSchema = optional(z.object({ providerId: opaqueId, expiration: optional(expiration), ...rights }));

const aboutShareSchema = z.object({
  providerId: optional(opaqueId),
  resourceType: optional(z.string()),
  notification: optional(
    withOlderNames(
      { message: ['messgage'], permissions: ['permission'], file: ['folder'] },
      z.object({
        message,
        sharedSecret: optional(secret),
        grantee: optional(displayText),
        file: fileSchema,
        protocol: optional(
          z.object({ webdav: optional(z.object({ sharedSecret: optional(secret), permissions: optional(words) })) }),
        ),
        ...rights,
      }),
    ),
  ),
});

/** An OCM address, or an identifier alone. */
const member = z.union([address, opaqueId]);
const contactSchema = z.object({
  notification: z.object({ message, user: z.object({ userId: member, targetUserId: address }) }),
});
const userSchema = z.object({ notification: z.object({ message, user: z.object({ userId: member }) }) });
const groupSchema = z.object({ notification: z.object({ message, group: z.object({ groupId: member }) }) });

/** Reads the body of `POST /notifications`. Throws 400 for a known type with a bad payload. */
export function parseNotification(body: unknown): IncomingNotification {
  const { notificationType: type, senderDomain } = readMessage(headSchema, body);

  /** A bare identifier names a user or group on the sender's server. */
  function withServer(who: Address | string, kind: 'user' | 'group'): Address {
    if (typeof who !== 'string') return who;
    if (senderDomain) return { id: who, ...senderDomain };
    throw invalidField(`notification.${kind}.${kind}Id`, 'must be an OCM address, or come with senderDomain');
  }

  switch (type) {
    case 'SHARE_ACCEPTED':
    case 'SHARE_DECLINED':
    case 'SHARE_UNSHARED':
    case 'SHARE_CHANGE_PERMISSION':
    case 'REQUEST_RESHARE':
      return { ...readAboutShare(type, body), senderDomain };
    case 'CONTACT_REMOVED': {
      const { message, user } = readMessage(contactSchema, body).notification;
      return { type, senderDomain, message, user: withServer(user.userId, 'user'), targetUser: user.targetUserId };
    }
    case 'USER_REMOVED': {
      const { message, user } = readMessage(userSchema, body).notification;
      return { type, senderDomain, message, user: withServer(user.userId, 'user') };
    }
    case 'GROUP_REMOVED': {
      const { message, group } = readMessage(groupSchema, body).notification;
      return { type, senderDomain, message, group: withServer(group.groupId, 'group') };
    }
    case 'REQUEST_SHARE':
      return { type, senderDomain };
    default:
      return { type: 'unknown', senderDomain, notificationType: type.slice(0, 255) };
  }
}

function readAboutShare(type: ShareNotification['type'], body: unknown): ShareNotification {
  const { notification: details, ...top } = readMessage(aboutShareSchema, body);
  const providerId = details?.file?.providerId ?? top.providerId;
  if (!providerId) throw invalidField('notification.file.providerId', 'is missing');
  // oCIS tells of a change by sending the share's whole `protocol` again.
  const webdav = details?.protocol?.webdav;
  const about = {
    providerId,
    resourceType: top.resourceType === 'folder' ? 'folder' : 'file',
    message: details?.message,
    sharedSecret: details?.sharedSecret ?? webdav?.sharedSecret,
    grantee: details?.grantee,
  } as const;
  const permissions = permissionsOf(details?.file?.permissions ?? details?.permissions ?? webdav?.permissions);
  if (type === 'SHARE_CHANGE_PERMISSION') return { type, ...about, permissions, expiresAt: details?.file?.expiration };
  if (type !== 'REQUEST_RESHARE') return { type, ...about };
  const shareWith = details?.file?.shareWith ?? details?.shareWith;
  if (!shareWith) throw invalidField('notification.file.shareWith', 'is missing');
  return { type, ...about, shareWith, permissions };
}
