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
  return {
    url: resolve(uri ?? '', webdavRoot(share, peer), peer, 'protocol.webdav.uri'),
    exchange: exchangeOf(share, peer),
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

function exchangeOf({ requirements, webdav }: Share, { dialect }: Peer): Mount['exchange'] {
  const required = requirements.includes('must-exchange-token');
  // With the secret, an unshare or a loss of rights shows at once.
  if (dialect.tokensOutliveShares) return required && !webdav?.exchangeUnstated ? 'required' : 'never';
  if (required) return 'required';
  return dialect.codeFlow === 'none' ? 'never' : 'optional';
}

function webdavRoot(share: Share, { discovery, dialect }: Peer): string | undefined {
  const path = offerFor(discovery, share.resourceType)?.webdav;
  if (!dialect.mountsAtRoot || httpUrl(path)) return path;
  // Their WebDAV path leaves out the sub-path that their `endPoint` has.
  const subPath = new URL(discovery.endPoint).pathname.replace(PHP_ENDPOINT, '');
  const root = path ?? PHP_WEBDAV_PATH;
  return root.startsWith(`${subPath}/`) ? root : subPath + root;
}

/**
 * The draft takes a `uri` that is not a complete URL as an identifier, to be put after the discovered path. Some servers
 * send a path that already starts with that one, and it is not added twice.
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
