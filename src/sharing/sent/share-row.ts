import { pathFromText } from '../../dav/path.ts';
import { LIVE_STATES } from '../../db/sharing/sent.ts';
import { serverOf } from '../../db/sharing/server-column.ts';
import type { SentShareRow } from '../../db/sharing/tables.ts';
import { PROJECT_PREFIX } from '../../files/space.ts';
import { SidecarError } from '../../lib/errors.ts';
import { parseListen } from '../../lib/listen.ts';
import { type Address, withoutPort } from '../../ocm/address.ts';
import type { ShareNotification } from '../../ocm/notification.ts';
import type { AccessType, Permission, Requirement, Share, SshAccess, WebappTarget } from '../../ocm/share.ts';
import type { ShareRequest } from '../../peers/index.ts';
import { sftpAddress } from '../../peers/own-discovery.ts';
import { type Foundations, hasLapsed } from '../context.ts';
import type { SentShare, ShareProtocol } from './types.ts';

/** Announced with a share's id whenever what it allows changes, and with `ALL_SHARES` for many at once. */
export const SENT_TOPIC = 'sent-share';
export const ALL_SHARES = '*';

export function isLive(row: SentShareRow): boolean {
  return LIVE_STATES.includes(row.state) && !hasLapsed(row);
}

export function protocolsOf(row: SentShareRow): ShareProtocol[] {
  return JSON.parse(row.protocols) as ShareProtocol[];
}

export function permissionsOf(rights: { write?: boolean | number; reshare?: boolean | number }): Permission[] {
  return ['read', ...(rights.write ? ['write' as const] : []), ...(rights.reshare ? ['share' as const] : [])];
}

function recipientOf(row: SentShareRow): Address {
  return { ...serverOf(row), id: row.shareWith.slice(0, row.shareWith.lastIndexOf('@')) };
}

export function requestOf(row: SentShareRow): ShareRequest {
  return {
    shareType: row.shareType,
    resourceType: row.isFolder ? 'folder' : 'file',
    protocols: protocolsOf(row),
    permissions: permissionsOf(row),
    requireMfa: row.requireMfa === 1,
  };
}

export function noSuchShare(id: string): SidecarError {
  return new SidecarError(404, 'no_such_share', `There is no share ${JSON.stringify(id.slice(0, 64))}.`, {
    hint: '`share list` shows the ids.',
  });
}

export function shareEnded(row: SentShareRow): SidecarError {
  const message = `The share is ${viewOf(row).state}, so it cannot be changed.`;
  return new SidecarError(409, 'share_ended', message, { hint: 'Share it again.' });
}

export function viewOf(row: SentShareRow): SentShare {
  const { id, user, path, name, shareWith, shareType, peer, createdAt } = row;
  return {
    id,
    user,
    path,
    name,
    shareWith,
    shareType,
    peer,
    createdAt,
    location: { space: row.space, path: pathFromText(path) },
    space: row.space.startsWith(PROJECT_PREFIX) ? row.space.slice(PROJECT_PREFIX.length) : undefined,
    isFolder: row.isFolder === 1,
    state: LIVE_STATES.includes(row.state) && hasLapsed(row) ? 'expired' : row.state,
    reason: row.reason ?? undefined,
    write: row.write === 1,
    reshare: row.reshare === 1,
    viewOnly: row.viewOnly === 1,
    requireMfa: row.requireMfa === 1,
    protocols: protocolsOf(row),
    held: row.held === 1 || row.heldFor !== null,
    heldFor: row.heldFor ?? (row.held ? 'restore' : undefined),
    parentId: row.parentId ?? undefined,
    ...(row.quota !== null && { quota: row.quota, quotaUsed: row.quotaUsed }),
    expiresAt: row.expiresAt ?? undefined,
    lastUsedAt: row.lastUsedAt ?? undefined,
  };
}

/** The fields that every notification about this share has. */
export function aboutShare({ masterKey }: Foundations, row: SentShareRow): Omit<ShareNotification, 'type'> {
  return {
    providerId: row.id,
    resourceType: row.isFolder ? 'folder' : 'file',
    sharedSecret: row.secret === null ? undefined : masterKey.open(row.secret),
    grantee: recipientOf(row).id,
  };
}

export interface OfferDetails {
  readonly ownerName?: string;
  readonly description?: string;
  readonly size?: number;
  readonly webappTargets?: readonly WebappTarget[];
  readonly federated?: boolean;
}

/** Builds the share as it is sent to the receiving server. */
export function offerOf(context: Foundations, row: SentShareRow, details: OfferDetails = {}): Share {
  const { origin } = new URL(context.settings.current.publicUrl);
  const { sharedSecret = '', resourceType } = aboutShare(context, row);
  const protocols = protocolsOf(row);
  const permissions = permissionsOf(row);
  const owner = context.peers.localAddress(row.sender ?? row.user);
  const accessTypes: AccessType[] = [];
  if (protocols.includes('webdav')) accessTypes.push('remote');
  if (protocols.includes('datatx')) accessTypes.push('datatx');
  const requirements: Requirement[] = [];
  if (row.requireToken) requirements.push('must-exchange-token');
  if (row.requireMfa) requirements.push('must-use-mfa');

  const webdav = { uri: `${origin}/ocm/dav/${row.key}`, sharedSecret, permissions, accessTypes, size: details.size };
  const webapp = {
    uri: `${origin}/ocm/ui/app/${row.key}`,
    sharedSecret,
    permissions: row.viewOnly ? ['view' as const] : permissions,
    targets: details.webappTargets ?? [],
  };
  return {
    providerId: row.id,
    name: row.name,
    description: details.description,
    shareWith: recipientOf(row),
    owner,
    sender: owner,
    ownerDisplayName: details.ownerName,
    senderDisplayName: details.ownerName,
    shareType: row.shareType,
    federated: details.federated,
    resourceType,
    expiresAt: row.expiresAt ?? undefined,
    requirements,
    webdav: accessTypes.length > 0 ? webdav : undefined,
    webapp: protocols.includes('webapp') ? webapp : undefined,
    ssh: protocols.includes('ssh') ? sshAccessOf(context, row) : undefined,
  };
}

function sshAccessOf({ settings }: Foundations, row: SentShareRow): SshAccess | undefined {
  const address = sftpAddress(settings.current);
  if (address === undefined) return undefined;
  return {
    user: row.key,
    hostname: withoutPort(address),
    port: parseListen(address).port,
    path: row.isFolder ? '/' : `/${row.name}`,
    accessTypes: ['remote'],
  };
}
