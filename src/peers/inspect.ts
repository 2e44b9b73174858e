import type { Settings } from '../config/settings.ts';
import type { PublicKey } from '../crypto/public-keys.ts';
import { messageOf, SidecarError } from '../lib/errors.ts';
import type { Server } from '../ocm/address.ts';
import type { Peer } from '../ocm/dialects.ts';
import { offerFor, publishesKey } from '../ocm/discovery.ts';
import type { Json } from '../ocm/message.ts';
import { hasOwnTokenEndPoint } from '../ocm/token.ts';
import type { PeerClient } from './client.ts';
import { WEBDAV_PATH } from './own-discovery.ts';
import { codeFlowProblem, takesProtocol } from './requirements.ts';
import type { PeerServices } from './services.ts';
import type { PeerInspection } from './types.ts';

export async function inspectPeer(server: Server, services: PeerServices): Promise<PeerInspection> {
  const { discoverer, knownPeers, peerKeys } = services;
  const peer = await discoverer.discover(server, { afresh: true });
  const keyProblems: string[] = [];
  const jwks = await peerKeys.fetch(peer).catch((error) => {
    if (!(error instanceof SidecarError)) throw error;
    keyProblems.push(`Its signatures cannot be checked. ${error.message}.`);
    return [];
  });
  const keys = [...jwks, ...peerKeys.legacy(peer)];
  const status = (await knownPeers.status(peer.host)) ?? { host: peer.host, mustSign: false };
  const { shareName: _, ...talk } = peer.dialect;
  return {
    ...status,
    discovery: peer.discovery,
    keys: keys.map(({ keyId = '', algorithm, scheme }) => ({ keyId, algorithm, scheme })),
    talk,
    problems: [...keyProblems, ...problemsOf(peer, keys, status.mustSign && keyProblems.length === 0, services)],
    notes: notesOn(peer),
    theirSteps: stepsFor(peer, services.settings),
    providersEntry: peer.dialect.providersFile === 'none' ? undefined : providersEntry(services.settings),
  };
}

function problemsOf(peer: Peer, keys: PublicKey[], mustSign: boolean, { settings, client }: PeerServices): string[] {
  const { host, discovery, dialect } = peer;
  const config = settings.current;
  const codeFlow = codeFlowProblem(peer, config, ['webdav']);
  return applying({
    [`${codeFlow}.`]: codeFlow,
    [`It must sign, and publishes no usable key. If it gave up signing, run \`peer forget ${host}\`.`]:
      mustSign && keys.length === 0,
    'It cannot sign, so `peers.requireSignatures` refuses all its messages.':
      config.peers.requireSignatures && !publishesKey(discovery),
    'It takes shares only after an invite: run `invite create`, or `invite accept` with one of theirs.':
      dialect.needsInvite,
    'It takes no invites, so `peers.requireInvite` refuses its shares.':
      config.peers.requireInvite && !discovery.capabilities.includes('invites'),
    'It takes only signed requests, and we would not sign for it. Set `signature` under `peers.overrides`.':
      discovery.criteria.includes('must-use-http-sig') && dialect.signature === 'none',
    'Its token endpoint is on another host, so its shares do not open if they require the code flow.':
      dialect.codeFlow !== 'none' && !hasOwnTokenEndPoint(peer),
    'It lists no WebDAV path, so its shares open only if they carry a full URI.':
      !dialect.mountsAtRoot && !offerFor(discovery, 'file')?.webdav,
    ...Object.fromEntries([discovery.endPoint, discovery.tokenEndPoint].map((url) => urlProblem(url, client))),
  });
}

function urlProblem(url: string | undefined, client: PeerClient): [string, boolean] {
  try {
    if (url) client.checkUrl(new URL(url));
    return ['', false];
  } catch (error) {
    return [`${messageOf(error)}.`, true];
  }
}

function notesOn(peer: Peer): string[] {
  const { discovery, dialect } = peer;
  const others = (['datatx', 'webapp', 'ssh'] as const).filter((protocol) => !takesProtocol(peer, protocol, 'folder'));
  return applying({
    'It does not sign, so anyone can forge its messages, and its shares are never accepted automatically.':
      !publishesKey(discovery),
    'It works only with servers that its operator has listed.':
      discovery.criteria.includes('allowlist') || dialect.providersFile === 'required',
    'It takes read-only shares only.': !dialect.permissions.includes('write'),
    'It opens single files only, so a shared folder is of no use to it.': !dialect.listsShares,
    'It takes no shares for groups.': !dialect.shareTypes.includes('group'),
    'It is not told when a share ends; the share just stops opening.':
      !dialect.notifications.includes('SHARE_UNSHARED'),
    'It keeps no journal, so a message that it fails to deliver is lost.':
      !discovery.capabilities.includes('journaling'),
    [`It takes no shares by ${others.join(', ')}.`]: others.length > 0,
  });
}

/** Lists what the peer's operator must do, in sentences that are addressed to them. */
function stepsFor(peer: Peer, { host, current: config }: Settings): string[] {
  const { discovery, dialect } = peer;
  const { requireSignatures, requireCodeFlow, requireInvite } = config.peers;
  const addEntry = `the entry below to the list in your OCM providers file, and restart the OCM service.`;
  return applying({
    [`Add ${addEntry}`]: dialect.providersFile === 'required',
    [`If your provider authorizer is \`json\`, add ${addEntry}`]: dialect.providersFile === 'optional',
    [`Add ${host} to the servers that you allow.`]: discovery.criteria.includes('allowlist'),
    'Under Administration settings, Sharing, allow sending shares to other servers and receiving them.':
      dialect.name === 'nextcloud' || dialect.name === 'owncloud',
    [`Add ${config.publicUrl} as a trusted server. Releases from July 2026 otherwise take only 5 shares in 20 minutes.`]:
      dialect.name === 'nextcloud',
    [`Sign your OCM requests and publish the key. ${host} takes no unsigned ones.`]:
      requireSignatures && !publishesKey(discovery),
    [`Switch on the code flow (\`exchange-token\`). ${host} makes and takes no shares without it.`]:
      requireCodeFlow && dialect.codeFlow === 'none',
    [`Serve \`tokenEndPoint\` on ${peer.host}, or on a name below it.`]:
      dialect.codeFlow !== 'none' && !hasOwnTokenEndPoint(peer),
    "Before two people can share, one of them must accept the other's invite.":
      dialect.needsInvite || dialect.providersFile === 'required' || requireInvite,
  });
}

/** Builds our entry for the providers file of Reva, oCIS or OpenCloud, which use it in place of our discovery. */
function providersEntry({ host, current: { publicUrl } }: Settings): Json {
  const service = (name: string, path: string): Json => ({
    endpoint: { type: { name }, name: `${host} ${name}`, path: publicUrl + path },
    host: publicUrl,
  });
  return {
    name: host,
    full_name: host,
    domain: host,
    homepage: publicUrl,
    services: [service('OCM', '/ocm/'), service('Webdav', WEBDAV_PATH)],
  };
}

/** Returns the keys, which are sentences, whose value is truthy. */
function applying(conditions: Record<string, unknown>): string[] {
  return Object.keys(conditions).filter((sentence) => conditions[sentence]);
}
