import type { Config } from '../config/schema.ts';
import { SidecarError } from '../lib/errors.ts';
import { readServer, withoutPort } from '../ocm/address.ts';
import type { Peer } from '../ocm/dialects.ts';
import { httpUrl, offerFor } from '../ocm/discovery.ts';
import { invalidField, unsupportedField } from '../ocm/message.ts';
import { mountOf, webappUrlOf } from '../ocm/mount.ts';
import type { Share } from '../ocm/share.ts';
import { unescapeId } from '../ocm/user-ids.ts';
import type { Policy } from './policy.ts';

/**
 * Applies our rules to a share from `peer`. Returns it with the recipient's name as we spell it, and without the
 * protocols that are switched off.
 */
export function admitShare(offered: Share, signed: boolean, peer: Peer, config: Config, policy: Policy): Share {
  const share = withoutSwitchedOff(offered, config);
  const refusal = (code: string, field: string, problem: string): SidecarError =>
    policy.refusal(peer.host, new SidecarError(403, code, `${field} ${problem}`, { field }));

  if (share.federated && config.peers.federations.length === 0) {
    throw unsupportedField('shareType', 'must be user or group, since this server is in no federation');
  }
  if (config.peers.requireCodeFlow && share.webdav && !share.requirements.includes('must-exchange-token')) {
    throw refusal('code_flow_required', 'protocol.webdav.requirements', 'must hold must-exchange-token');
  }
  const elsewhere = `must be on ${peer.host}, since the share is not signed`;
  const urls = { 'protocol.webdav.uri': mountOf(share, peer)?.url, 'protocol.webapp.uri': webappUrlOf(share, peer) };
  for (const [field, url] of Object.entries(urls)) {
    if (!url) continue;
    if (!signed && !originsOf(peer, share).includes(url.origin)) throw refusal('foreign_origin', field, elsewhere);
    if (url.protocol === 'http:' && !config.peers.plainHttp) throw invalidField(field, 'must use https');
    policy.checkNotDenied(readServer(url.host)?.host ?? url.host);
  }
  if (share.ssh && !signed && !sshHostsOf(peer, share).includes(share.ssh.hostname)) {
    throw refusal('foreign_origin', 'protocol.ssh.uri', elsewhere);
  }
  const { shareWith } = share;
  return peer.dialect.needsEscapedIds ? { ...share, shareWith: { ...shareWith, id: unescapeId(shareWith.id) } } : share;
}

function withoutSwitchedOff(share: Share, config: Config): Share {
  const accessTypes = share.webdav?.accessTypes.filter((type) => type === 'remote' || config.datatx.enabled) ?? [];
  // `requireCodeFlow` rules out opening a share with its secret, even where the peer would allow that.
  const exchangeUnstated = config.peers.requireCodeFlow ? undefined : share.webdav?.exchangeUnstated;
  const webdav =
    share.webdav && accessTypes.length > 0 ? { ...share.webdav, accessTypes, exchangeUnstated } : undefined;
  const webapp = config.webapp.enabled ? share.webapp : undefined;
  const ssh = config.ssh.receive ? share.ssh : undefined;
  if (!webdav && !webapp && !ssh) throw unsupportedField('protocol', 'offers only what is switched off on this server');
  return { ...share, webdav, webapp, ssh };
}

/** The origins that the peer's own discovery names. */
function originsOf({ base, discovery }: Peer, share: Share): string[] {
  const offer = offerFor(discovery, share.resourceType);
  const urls = [base, discovery.endPoint, httpUrl(offer?.webdav), httpUrl(offer?.webapp)];
  return urls.flatMap((url) => (url ? [new URL(url).origin] : []));
}

function sshHostsOf({ host, discovery }: Peer, share: Share): string[] {
  const listed = readServer(offerFor(discovery, share.resourceType)?.ssh ?? '')?.host ?? host;
  return [host, listed].map(withoutPort);
}
