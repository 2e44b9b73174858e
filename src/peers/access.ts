import { codeOf, SidecarError } from '../lib/errors.ts';
import { type Mount, mountOf, webappUrlOf } from '../ocm/mount.ts';
import type { Share } from '../ocm/share.ts';
import type { PeerClient } from './client.ts';
import type { Discoverer } from './discoverer.ts';
import type { PeerRequest, Peers } from './types.ts';

const PROPFIND = '<?xml version="1.0"?><d:propfind xmlns:d="DAV:"><d:prop><d:resourcetype/></d:prop></d:propfind>';
const TRY_DEADLINE_MS = 10_000;

/** Works out how to open a share that we received, and tests whether it still opens. */
export function createAccess(
  client: PeerClient,
  discoverer: Discoverer,
  exchangeCode: Peers['exchangeCode'],
): Pick<Peers, 'mount' | 'webappUrl' | 'tryShare'> {
  async function mount(share: Share): Promise<Mount> {
    const found = mountOf(share, await discoverer.recall(share.owner));
    if (!found) throw new SidecarError(404, 'no_webdav', 'This share cannot be opened over WebDAV');
    return found;
  }

  async function webappUrl(share: Share): Promise<URL> {
    const url = webappUrlOf(share, await discoverer.recall(share.owner));
    if (!url) throw new SidecarError(404, 'no_webapp', 'This share has no web app');
    client.checkUrl(url);
    return url;
  }

  async function rootStatus(share: Share): Promise<number> {
    const { url, exchange, code, answersPropfind, ...plain } = await mount(share);
    // Exchange only when required: on Nextcloud each exchange revokes the token that a user may be reading with.
    const token = exchange === 'required' ? await exchangeCode(share.owner, code) : undefined;
    const authorization = token ? `Bearer ${token.accessToken}` : plain.authorization;
    const request: Omit<PeerRequest, 'url'> = answersPropfind
      ? {
          method: 'PROPFIND',
          headers: { authorization, depth: '0', 'content-type': 'application/xml' },
          body: PROPFIND,
        }
      : { method: 'HEAD', headers: { authorization } };
    return (await client.call({ url, ...request }, { deadlineMs: TRY_DEADLINE_MS })).status;
  }

  /**
   * Whether `status` means that the share has ended, as 500 does on oCIS. To rule out an outage, the server's discovery
   * is fetched too, which throws if the server is down.
   */
  async function meansEnded({ owner }: Share, status: number): Promise<boolean> {
    if ((await discoverer.recall(owner)).dialect.endedStatus !== status) return false;
    await discoverer.discover(owner, { afresh: true });
    return true;
  }

  async function tryShare(share: Share, { unshared = false } = {}): Promise<'open' | 'gone' | 'unknown'> {
    try {
      const status = await rootStatus(share);
      if ([401, 403, 404].includes(status)) return 'gone';
      if (unshared && (await meansEnded(share, status))) return 'gone';
      return status < 300 ? 'open' : 'unknown';
    } catch (error) {
      return codeOf(error) === 'code_refused' ? 'gone' : 'unknown';
    }
  }

  return { mount, webappUrl, tryShare };
}
