import type { Address } from './address.ts';
import type { Peer } from './dialects.ts';
import { offerFor, takesFederationShares } from './discovery.ts';
import type { Json } from './message.ts';
import type { ResourceType, Share, WebdavAccess } from './share.ts';
import { formatSshUri } from './share.ts';
import { decodedId, escapeId } from './user-ids.ts';

/** Builds the body of `POST /shares` in this peer's dialect. */
export function buildShare(share: Share, peer: Peer): Json {
  const { dialect } = peer;
  const sender = writeAddress(share.sender, peer);
  // Older Nextcloud releases refuse an empty display name, so leave it out.
  const senderDisplayName = share.senderDisplayName || undefined;
  const sendsCode = dialect.codeFlow === 'code' && share.requirements.includes('must-exchange-token');
  // A server that does not list `federation` gets an ordinary share for its group of that name.
  const federated = share.federated && takesFederationShares(peer.discovery, share.resourceType);
  return {
    shareWith: writeRecipient(share.shareWith, peer),
    name: dialect.shareName(share.name),
    description: cut(share.description, dialect.maxDescription),
    providerId: share.providerId,
    owner: writeAddress(share.owner, peer),
    sender,
    ownerDisplayName: cut(share.ownerDisplayName, dialect.maxOwnerName) || undefined,
    senderDisplayName,
    ...(dialect.shape === 'options' && { sharedBy: sender, sharedByDisplayName: senderDisplayName }),
    shareType: federated ? 'federation' : share.shareType,
    resourceType: resourceTypeFor(share.resourceType, peer),
    expiration: share.expiresAt && unixSeconds(share.expiresAt),
    code: sendsCode ? share.webdav?.sharedSecret : undefined,
    protocol: buildProtocol(share, peer),
  };
}

/** Builds the `protocol` object of a share. */
export function buildProtocol(share: Share, peer: Peer): Json {
  const { webapp, ssh } = share;
  const spellings = {
    'must-exchange-token': peer.dialect.codeFlow === 'code' ? 'use-code' : 'must-exchange-token',
    'must-use-mfa': peer.discovery.olderMfa ? 'mfa-enforced' : 'must-use-mfa',
  };
  const stated = share.requirements.map((requirement) => spellings[requirement]);
  const requirements = stated.length ? stated : undefined;
  const webdav = share.webdav && { ...buildWebdav(share.webdav, share.resourceType, peer), requirements };
  if (peer.dialect.shape === 'options') {
    const permissions = '{http://open-cloud-mesh.org/ns}share-permissions';
    return { name: 'webdav', options: { sharedSecret: share.webdav?.sharedSecret, permissions }, webdav };
  }
  return {
    name: 'multi',
    webdav,
    webapp: webapp && { ...webapp, requirements },
    ssh: ssh && { uri: formatSshUri(ssh), accessTypes: ssh.accessTypes, requirements },
  };
}

function buildWebdav(webdav: WebdavAccess, resourceType: ResourceType, peer: Peer): Json {
  const relative = offerFor(peer.discovery, resourceType)?.webdavReceive === 'relative';
  // Our absolute URI is the WebDAV path from our discovery plus one segment, so that segment is the relative URI.
  const uri = relative ? webdav.uri?.split('/').findLast(Boolean) : webdav.uri;
  return {
    uri,
    url: peer.dialect.repeatsUriAsUrl ? uri : undefined,
    sharedSecret: webdav.sharedSecret,
    permissions: webdav.permissions,
    accessTypes: webdav.accessTypes.includes('datatx') ? webdav.accessTypes : undefined,
    size: webdav.size,
  };
}

export function resourceTypeFor(resourceType: ResourceType, peer: Peer): ResourceType {
  return peer.dialect.knowsFolders ? resourceType : 'file';
}

/** Writes one of our addresses. Nextcloud and ownCloud use plain HTTP or a sub-path only if the address says so. */
function writeAddress({ id, host, base }: Address, { dialect }: Peer): string {
  return `${dialect.needsEscapedIds ? escapeId(id) : id}@${(dialect.addressHasBase && base) || host}`;
}

function writeRecipient({ id, host }: Address, { dialect }: Peer): string {
  return `${dialect.encodesIds ? decodedId(id) : id}@${dialect.recipientHasScheme ? 'https://' : ''}${host}`;
}

function cut(text: string | undefined, characters: number | undefined): string | undefined {
  return text && [...text].slice(0, characters).join('');
}

export function unixSeconds(milliseconds: number): number {
  return Math.ceil(milliseconds / 1000);
}
