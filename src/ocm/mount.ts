import type { Peer } from './dialects.ts';
import { httpUrl, offerFor } from './discovery.ts';
import { invalidField } from './message.ts';
import type { Share } from './share.ts';

const PHP_WEBDAV_PATH = '/public.php/webdav/';
const PHP_ENDPOINT = /(?:\/index\.php)?\/(?:ocm|apps\/federatedfilesharing)$/;

/** How to reach a received share over WebDAV. */
export interface Mount {
  /** The share's root, which for a single file is the file. It ends in `/` where the peer needs that. */
  readonly url: URL;
  /** With `optional`, try the exchange and fall back to `authorization`. */
  readonly exchange: 'required' | 'optional' | 'never';
  /** The value to exchange. */
  readonly code: string;
  /** The header that the secret alone makes. Never send it when the exchange is required. */
  readonly authorization: string;
  /** False for a peer that answers only GET and HEAD. */
  readonly answersPropfind: boolean;
}

/** `undefined` for a share without WebDAV. */
export function mountOf(share: Share, peer: Peer): Mount | undefined {
  if (!share.webdav) return undefined;
  const { sharedSecret } = share.webdav;
  // One Nextcloud revision builds `uri` from the recipient's host.
  const uri = peer.dialect.mountsAtRoot ? undefined : share.webdav.uri;
  const optional = peer.dialect.codeFlow === 'none' ? 'never' : 'optional';
  return {
    url: resolve(uri ?? '', webdavRoot(share, peer), peer, 'protocol.webdav.uri'),
    exchange: share.requirements.includes('must-exchange-token') ? 'required' : optional,
    code: share.code ?? sharedSecret,
    authorization: uri ? `Bearer ${sharedSecret}` : `Basic ${Buffer.from(`${sharedSecret}:`).toString('base64')}`,
    answersPropfind: peer.dialect.listsShares,
  };
}

/** `undefined` for a share without a web app. */
export function webappUrlOf(share: Share, peer: Peer): URL | undefined {
  const root = offerFor(peer.discovery, share.resourceType)?.webapp;
  return share.webapp && resolve(share.webapp.uri, root, peer, 'protocol.webapp.uri');
}

function webdavRoot(share: Share, { discovery, dialect }: Peer): string | undefined {
  const path = offerFor(discovery, share.resourceType)?.webdav;
  if (!dialect.mountsAtRoot || httpUrl(path)) return path;
  // Their WebDAV path leaves out the sub-path that their `endPoint` has.
  const subPath = new URL(discovery.endPoint).pathname.replace(PHP_ENDPOINT, '');
  const root = path ?? PHP_WEBDAV_PATH;
  return root.startsWith(`${subPath}/`) ? root : subPath + root;
}

function resolve(uri: string, root: string | undefined, peer: Peer, field: string): URL {
  const rootUrl = httpUrl(root?.replace(/\/?$/, '/'), peer.discovery.endPoint);
  const resolved = httpUrl(uri, uri.startsWith('/') ? (rootUrl ?? peer.discovery.endPoint) : rootUrl);
  if (!resolved) throw invalidField(field, "must be an HTTP URL, or relative to a path in the owner's discovery");
  const url = new URL(resolved);
  url.hash = '';
  return url;
}
