import type { Config } from '../config/schema.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Peer } from '../ocm/dialects.ts';
import { offerFor, publishesKey } from '../ocm/discovery.ts';
import type { ProtocolName, Requirement } from '../ocm/share.ts';
import type { Policy } from './policy.ts';
import type { ShareTerms, ShareWish } from './types.ts';

const SWITCHES = { datatx: 'datatx.enabled', webapp: 'webapp.enabled', ssh: 'sftp.listen' };

/** What a share to this peer must require. Throws if the peer, or our policy, cannot have it as wished. */
export function termsFor(peer: Peer, wish: ShareWish, config: Config, policy: Policy): ShareTerms {
  const { host, dialect } = peer;
  policy.check(host);
  if (!dialect.shareTypes.includes(wish.shareType)) {
    throw lacks(`${host} takes no shares for a ${wish.shareType}`, 'Share with each member instead.');
  }
  const refused = wish.permissions.find((permission) => !dialect.permissions.includes(permission));
  if (refused === 'share') {
    const hint = 'Leave out the right to reshare, and share with the others directly.';
    throw lacks(`${host} cannot ask for a reshare, so that right would have no effect`, hint);
  }
  if (refused) throw lacks(`${host} takes no shares with the ${refused} permission`, 'Share it read-only.');
  for (const protocol of wish.protocols) checkProtocol(peer, protocol, wish, config);

  const requirements: Requirement[] = [];
  const blocked = codeFlowProblem(peer, config);
  if (blocked) throw policy.refusal(host, new SidecarError(403, 'code_flow_required', blocked));
  if (dialect.codeFlow !== 'none') requirements.push('must-exchange-token');
  if (wish.requireMfa) {
    checkMfa(peer, wish, policy);
    requirements.push('must-use-mfa');
  }
  return { requirements, webappTargets: offerFor(peer.discovery, wish.resourceType)?.webappTargets ?? [] };
}

/** Why no share of ours could be opened by this peer, if none could. */
export function codeFlowProblem({ host, dialect, discovery }: Peer, { peers }: Config): string | undefined {
  if (dialect.codeFlow === 'none') {
    return peers.requireCodeFlow ? `${host} lacks the code flow, which \`peers.requireCodeFlow\` asks for` : undefined;
  }
  const cannotAsk = peers.requireSignatures && !publishesKey(discovery);
  return cannotAsk ? `${host} cannot sign its token requests, which \`peers.requireSignatures\` asks for` : undefined;
}

export function takesProtocol(
  { dialect, discovery }: Peer,
  protocol: ProtocolName,
  type: ShareWish['resourceType'],
): boolean {
  if (protocol === 'webdav') return true;
  const offer = offerFor(discovery, type);
  if (!offer || dialect.shape === 'options') return false;
  if (protocol === 'ssh') return offer.receivesSsh;
  if (protocol === 'webapp') return offer.webappTargets.length > 0 && dialect.codeFlow !== 'none';
  // Today's draft makes it an access type of WebDAV, with no word of its own in discovery.
  return offer.datatx || (dialect.name === 'draft' && offer.webdavReceive !== undefined);
}

function checkProtocol(peer: Peer, protocol: ProtocolName, wish: ShareWish, config: Config): void {
  if (protocol === 'webdav') return;
  if (!(protocol === 'ssh' ? config.sftp : config[protocol].enabled)) {
    throw new SidecarError(400, 'protocol_off', `Sharing by ${protocol} is switched off on this server`, {
      hint: `The operator can switch it on with \`${SWITCHES[protocol]}\`.`,
    });
  }
  if (!takesProtocol(peer, protocol, wish.resourceType)) {
    throw lacks(`${peer.host} does not list ${protocol} among the protocols that it takes`, 'Share it by webdav.');
  }
}

function checkMfa({ host, discovery }: Peer, wish: ShareWish, policy: Policy): void {
  if (!discovery.capabilities.includes('enforce-mfa')) {
    throw lacks(
      `${host} does not list enforce-mfa, so it cannot ask for a second factor`,
      'Share without requiring one.',
    );
  }
  if (wish.protocols.includes('ssh')) {
    throw lacks('An SSH key opens a share with no second factor', 'Leave out ssh, or the second factor.');
  }
  if (policy.trustsMfa(host)) return;
  const hint = 'The operator can add it to `peers.trustMfa`.';
  const message = `${host} is not trusted to enforce a second factor`;
  throw policy.refusal(host, new SidecarError(403, 'mfa_not_trusted', message, { hint }));
}

function lacks(message: string, hint: string): SidecarError {
  return new SidecarError(400, 'peer_lacks_feature', message, { hint });
}
