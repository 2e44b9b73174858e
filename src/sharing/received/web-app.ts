import { codeOf, SidecarError } from '../../lib/errors.ts';
import { checkNotPaused, pauseAfterRefusal } from './credentials.ts';
import type { Memories } from './memory.ts';
import { tokenFor } from './tokens.ts';
import type { ReceivedServices, RemoteShare, WebAppEntry } from './types.ts';

export async function webAppEntry(
  services: ReceivedServices,
  share: RemoteShare,
  memories: Memories,
): Promise<WebAppEntry> {
  const { webapp, webdav, code } = share.offer;
  if (!webapp) throw new SidecarError(404, 'no_webapp', 'This share offers no web app.');
  if (!services.settings.current.webapp.enabled) {
    throw new SidecarError(403, 'switched_off', 'Web apps are switched off on this server.');
  }
  const url = await services.peers.webappUrl(share.offer);
  // If WebDAV uses the same code, it must share the token, because an exchange can revoke the previous one.
  const key = code || webapp.sharedSecret === webdav?.sharedSecret ? share.id : `${share.id} webapp`;
  const memory = memories.of(key);
  checkNotPaused(share, memory);
  try {
    // Always get a new token. A user comes back here when theirs has expired, and should get a full lifetime.
    const exchange = { share, key, memory, code: code ?? webapp.sharedSecret };
    const token = await tokenFor(services, exchange, 'any');
    return { url: url.href, targets: webapp.targets.length > 0 ? webapp.targets : ['blank'], accessToken: token.value };
  } catch (error) {
    throw codeOf(error) === 'code_refused' ? pauseAfterRefusal(share, memory) : error;
  }
}
