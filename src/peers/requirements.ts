import type { Config } from '../config/schema.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Peer } from '../ocm/dialects.ts';
import { offerFor, publishesKey, takesFederationShares } from '../ocm/discovery.ts';
import type { ProtocolName, Requirement } from '../ocm/share.ts';
import type { Policy } from './policy.ts';
import type { ShareRequest, ShareRequirements } from './types.ts';

const SWITCHES = { datatx: 'datatx.enabled', webapp: 'webapp.enabled', ssh: 'sftp.listen' };

/** Returns the requirements for a share to this peer. Throws if the peer or our policy does not allow the share. */
export function requirementsFor(peer: Peer, request: ShareRequest, config: Config, policy: Policy): ShareRequirements {
  const { host, dialect } = peer;
  policy.check(host);
  if (!takesShareType(peer, request)) {
    throw lacks(`${host} takes no shares for a ${request.shareType}`, 'Share with each member instead.');
  }
  const refused = request.permissions.find((permission) => !dialect.permissions.includes(permission));
  if (refused === 'share') {
    const hint = 'Leave out the right to reshare, and share with the others directly.';
    throw lacks(`${host} cannot ask for a reshare, so that right would have no effect`, hint);
  }
  if (refused) throw lacks(`${host} takes no shares with the ${refused} permission`, 'Share it read-only.');
  for (const protocol of request.protocols) checkProtocol(peer, protocol, request, config);

  const requirements: Requirement[] = [];
  const blocked = codeFlowProblem(peer, config, request.protocols);
  if (blocked) throw policy.refusal(host, new SidecarError(403, 'code_flow_required', blocked));
  if (requiresExchange(peer, config, request.protocols)) requirements.push('must-exchange-token');
  if (request.requireMfa) {
    checkMfa(peer, request, policy);
    requirements.push('must-use-mfa');
  }
  return { requirements, webappTargets: offerFor(peer.discovery, request.resourceType)?.webappTargets ?? [] };
}

/** Every server accepts shares for a user. Any other share type must be listed in its discovery. */
function takesShareType({ dialect, discovery }: Peer, { shareType, resourceType, federated }: ShareRequest): boolean {
  if (shareType === 'user' || (federated && takesFederationShares(discovery, resourceType))) return true;
  return dialect.shareTypes.includes(shareType) && !!offerFor(discovery, resourceType)?.shareTypes.includes(shareType);
}

function requiresExchange({ dialect, discovery }: Peer, config: Config, protocols: readonly ProtocolName[]): boolean {
  if (dialect.codeFlow === 'none') return false;
  const demanded = config.peers.requireCodeFlow || discovery.criteria.includes('must-exchange-token');
  return demanded || protocols.includes('webapp') || !dialect.exchangesEachTime;
}

/** Returns why the code flow would keep this peer from opening our share, or undefined if it would not. */
export function codeFlowProblem(peer: Peer, config: Config, protocols: readonly ProtocolName[]): string | undefined {
  const { host, dialect, discovery } = peer;
  const { peers } = config;
  if (dialect.codeFlow === 'none') {
    return peers.requireCodeFlow ? `${host} lacks the code flow, which \`peers.requireCodeFlow\` asks for` : undefined;
  }
  const cannotAsk = peers.requireSignatures && !publishesKey(discovery) && requiresExchange(peer, config, protocols);
  return cannotAsk ? `${host} cannot sign its token requests, which \`peers.requireSignatures\` asks for` : undefined;
}

export function takesProtocol(
  { dialect, discovery }: Peer,
  protocol: ProtocolName,
  type: ShareRequest['resourceType'],
): boolean {
  if (protocol === 'webdav') return true;
  const offer = offerFor(discovery, type);
  if (!offer || dialect.shape === 'options') return false;
  if (protocol === 'ssh') return offer.receivesSsh;
  if (protocol === 'webapp') return offer.webappTargets.length > 0 && dialect.codeFlow !== 'none';
  // In the current draft `datatx` is an access type of WebDAV, which discovery does not list separately.
  return offer.datatx || (dialect.name === 'draft' && offer.webdavReceive !== undefined);
}

function checkProtocol(peer: Peer, protocol: ProtocolName, request: ShareRequest, config: Config): void {
  if (protocol === 'webdav') return;
  if (!(protocol === 'ssh' ? config.sftp : config[protocol].enabled)) {
    throw new SidecarError(400, 'protocol_off', `Sharing by ${protocol} is switched off on this server`, {
      hint: `The operator can switch it on with \`${SWITCHES[protocol]}\`.`,
    });
  }
  if (!takesProtocol(peer, protocol, request.resourceType)) {
    throw lacks(`${peer.host} does not list ${protocol} among the protocols that it takes`, 'Share it by webdav.');
  }
}

function checkMfa({ host, discovery }: Peer, request: ShareRequest, policy: Policy): void {
  if (!discovery.capabilities.includes('enforce-mfa')) {
    throw lacks(
      `${host} does not list enforce-mfa, so it cannot ask for a second factor`,
      'Share without requiring one.',
    );
  }
  if (request.protocols.includes('ssh')) {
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
