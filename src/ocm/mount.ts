import type { Peer } from './dialects.ts';
import { type Discovery, httpUrl, offerFor } from './discovery.ts';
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
  /** The value to send to the peer's token endpoint. */
  readonly code: string;
  /** The `Authorization` header that uses the secret directly. Never send it when the exchange is required. */
  readonly authorization: string;
  /** False for a peer that answers only GET and HEAD. */
  readonly answersPropfind: boolean;
}

/** Works out how to reach a share over WebDAV. Returns undefined if the share does not offer WebDAV. */
export function mountOf(share: Share, peer: Peer): Mount | undefined {
  if (!share.webdav) return undefined;
  const { sharedSecret } = share.webdav;
  // Ignore the `uri` of such a peer: one Nextcloud revision wrongly builds it from the recipient's host.
  const uri = peer.dialect.mountsAtRoot ? undefined : share.webdav.uri;
  return {
    url: resolve(uri ?? '', webdavRoot(share, peer), peer, 'protocol.webdav.uri'),
    exchange: exchangeOf(share, peer),
    code: share.code ?? sharedSecret,
    authorization: uri ? `Bearer ${sharedSecret}` : `Basic ${Buffer.from(`${sharedSecret}:`).toString('base64')}`,
    answersPropfind: peer.dialect.listsShares,
  };
}

/** Returns the URL of a share's web app, or undefined if it has none. */
export function webappUrlOf(share: Share, peer: Peer): URL | undefined {
  const root = offerFor(peer.discovery, share.resourceType)?.webapp;
  return share.webapp && resolve(share.webapp.uri, root, peer, 'protocol.webapp.uri');
}

function exchangeOf({ requirements, webdav }: Share, { dialect }: Peer): Mount['exchange'] {
  const required = requirements.includes('must-exchange-token');
  // Prefer the secret to this peer's tokens, since only then does an unshare or a loss of rights show at once.
  if (dialect.tokensOutliveShares) return required && !webdav?.exchangeUnstated ? 'required' : 'never';
  if (required) return 'required';
  return dialect.codeFlow === 'none' ? 'never' : 'optional';
}

function webdavRoot(share: Share, { discovery, dialect }: Peer): string | undefined {
  const path = offerFor(discovery, share.resourceType)?.webdav;
  if (!dialect.mountsAtRoot || httpUrl(path)) return path;
  // Nextcloud and ownCloud leave their sub-path out of the WebDAV path, so take it from `endPoint`.
  const subPath = new URL(discovery.endPoint).pathname.replace(PHP_ENDPOINT, '');
  const root = path ?? PHP_WEBDAV_PATH;
  return root.startsWith(`${subPath}/`) ? root : subPath + root;
}

/**
 * Resolves a share's `uri`. The draft says to append a `uri` that is not a complete URL to the path from discovery.
 * Some servers send a `uri` that already starts with that path, so it is not added a second time.
 */
function resolve(uri: string, root: string | undefined, { discovery }: Peer, field: string): URL {
  const rootUrl = httpUrl(root?.replace(/\/?$/, '/'), discovery.endPoint);
  const isComplete = URL.canParse(uri) || uri.startsWith('//');
  const resolved = isComplete
    ? httpUrl(uri, discovery.endPoint)
    : below(uri, rootUrl ?? (uri.startsWith('/') && originOf(discovery)));
  if (!resolved) throw invalidField(field, "must be an HTTP URL, or lie below a path in the owner's discovery");
  const url = new URL(resolved);
  url.hash = '';
  return url;
}

function originOf({ endPoint }: Discovery): string {
  return new URL('/', endPoint).href;
}

function below(path: string, rootUrl: string | false): string | undefined {
  if (!rootUrl) return undefined;
  const { pathname } = new URL(rootUrl);
  const rest = `${path}/`.startsWith(pathname) ? path.slice(pathname.length) : path.replace(/^\//, '');
  const resolved = httpUrl(rootUrl + rest);
  return resolved?.startsWith(rootUrl) ? resolved : undefined;
}
