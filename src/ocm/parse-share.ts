import { z } from 'zod';
import {
  address,
  displayText,
  expiration,
  isJsonObject,
  type Json,
  opaqueId,
  optional,
  readMessage,
  secret,
  unsupportedField,
  withOlderNames,
} from './message.ts';
import { parseProtocols } from './parse-protocols.ts';
import type { Share } from './share.ts';

const MAX_RECIPIENT_KEYS = 32;

const shareSchema = withOlderNames(
  { sender: ['sharedBy'], senderDisplayName: ['sharedByDisplayName'] },
  z.object({
    shareWith: address,
    name: displayText.pipe(z.string().min(1, 'must not be empty')),
    providerId: opaqueId,
    owner: address,
    sender: optional(address),
    shareType: z.string(),
    resourceType: z.string(),
    description: optional(displayText),
    ownerDisplayName: optional(displayText),
    senderDisplayName: optional(displayText),
    expiration: optional(expiration),
    code: optional(secret),
    protocol: z.looseObject({}),
  }),
);

/** Reads the body of `POST /shares`. Throws 400 for a bad field, and 501 for what we do not support. */
export function parseShare(body: unknown): Share {
  const { shareType, resourceType, sender, expiration, protocol, ...rest } = readMessage(shareSchema, body);
  const federated = shareType === 'federation';
  if (shareType !== 'user' && shareType !== 'group' && !federated) {
    throw unsupportedField('shareType', 'must be user, group or federation');
  }
  const mlsField = isJsonObject(body) ? mlsFieldOf(body, federated) : undefined;
  if (mlsField) throw unsupportedField(mlsField, 'belongs to groups that use MLS, which this server does not support');
  if (resourceType !== 'file' && resourceType !== 'folder') {
    throw unsupportedField('resourceType', 'must be file or folder');
  }
  return {
    ...rest,
    shareType: federated ? 'group' : shareType,
    ...(federated && { federated }),
    resourceType,
    sender: sender ?? rest.owner,
    expiresAt: expiration ?? undefined,
    ...parseProtocols(protocol, rest.code),
  };
}

/**
 * Returns the field that marks a share as using Messaging Layer Security (MLS), if there is one. A later draft reuses
 * the share type `federation` for such groups, which we do not support.
 */
function mlsFieldOf(body: Json, federated: boolean): string | undefined {
  const { encryption } = body;
  if (
    isJsonObject(encryption) &&
    (federated || (typeof encryption.scheme === 'string' && encryption.scheme.startsWith('ocm-mls')))
  )
    return 'encryption';
  return federated ? ['mlsGroupId', 'groupId'].find((field) => body[field]) : undefined;
}

export interface ShareReply {
  readonly recipientDisplayName?: string;
  /** The keys as the peer wrote them. They have not been checked to be SSH keys. */
  readonly recipientPublicKeys: readonly string[];
}

/** Reads a peer's answer to our share. It never throws, because the peer has taken the share whatever the body says. */
export function parseShareReply(body: unknown): ShareReply {
  const reply = isJsonObject(body) ? body : {};
  return {
    recipientDisplayName: displayText.safeParse(reply.recipientDisplayName).data || undefined,
    recipientPublicKeys: [reply.recipientPublicKeys ?? reply.recipientPublicKey]
      .flat()
      .filter((key) => typeof key === 'string')
      .slice(0, MAX_RECIPIENT_KEYS),
  };
}
