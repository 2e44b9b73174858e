import { OwnKeys } from '../crypto/own-keys.ts';
import type { Runtime } from '../db/runtime.ts';
import { SidecarError } from '../lib/errors.ts';
import { parseServer, readServer, type Server } from '../ocm/address.ts';
import { createAccess } from './access.ts';
import { admitShare } from './admit.ts';
import { createApiClient } from './api-client.ts';
import { createAuthentication } from './authenticate.ts';
import { PeerClient } from './client.ts';
import { testPeer } from './conformance/index.ts';
import { Discoverer } from './discoverer.ts';
import { Federations } from './federations.ts';
import { inspectPeer } from './inspect.ts';
import { KnownPeers } from './known-peers.ts';
import { ownDiscovery } from './own-discovery.ts';
import { PeerKeys } from './peer-keys.ts';
import { Policy } from './policy.ts';
import { requirementsFor } from './requirements.ts';
import type { Peers } from './types.ts';
import { Verifier } from './verifier.ts';

export type * from './types.ts';

export async function createPeers(runtime: Runtime): Promise<Peers> {
  const { settings, workers } = runtime;
  const federations = new Federations(runtime);
  const policy = new Policy(runtime, (host) => federations.allows(host));
  const client = new PeerClient(settings, (host) => policy.checkNotDenied(host));
  const knownPeers = new KnownPeers(runtime, policy);
  const discoverer = new Discoverer({ settings, workers, client, policy, knownPeers });
  const peerKeys = new PeerKeys(client, knownPeers, workers);
  const verifier = new Verifier(settings, discoverer, peerKeys, workers);
  const ownKeys = await OwnKeys.open(runtime);
  await federations.load();

  const services = { ...runtime, policy, client, knownPeers, discoverer, peerKeys, verifier, ownKeys };
  const api = createApiClient(services);
  const self = parseServer(settings.current.publicUrl, 'publicUrl');

  async function inviteDialog(server: Server): Promise<URL> {
    const { host, discovery } = await discoverer.discover(server, { anonymous: true });
    const dialog = URL.parse(discovery.inviteAcceptDialog ?? '');
    if (!dialog || readServer(dialog.host)?.host !== host) {
      throw new SidecarError(400, 'no_invite_dialog', `${host} names no page of its own for accepting invites`, {
        hint: 'Copy the invite string, and paste it into your own server.',
      });
    }
    client.checkUrl(dialog);
    return dialog;
  }

  return {
    ...api,
    ...createAuthentication(services),
    ...createAccess(client, discoverer, api.exchangeCode),
    self,
    policy,
    keys: ownKeys,
    inviteDialog,
    localAddress: (id) => ({ id, ...self }),
    discover: (server, options) => discoverer.discover(server, options),
    recall: (server) => discoverer.recall(server),
    requirementsFor: (peer, request) => requirementsFor(peer, request, settings.current, policy),
    dav: (url, request, options) => client.send(url, request, options),
    admit: async (share, signed) =>
      admitShare(share, signed, await discoverer.recall(share.owner, { anonymous: true }), settings.current, policy),
    federations: () =>
      federations
        .list()
        .map(({ name, servers }) => ({ name, servers: servers.filter(({ host }) => policy.allows(host)) })),
    federationServers: (name) =>
      federations.named(name).servers.filter(({ host }) => host !== self.host && policy.allows(host)),
    status: (host) => knownPeers.status(host),
    list: () => knownPeers.list(),
    inspect: (server) => inspectPeer(server, services),
    test: (server) => testPeer(server, services),
    forget: (host) => knownPeers.forget(host),
    ownDiscovery: (legacy = false) =>
      ownDiscovery(settings.current, policy.criteria(), ownKeys.legacyPublicKey(), legacy),
    start: () => federations.start(client),
    async stop(): Promise<void> {
      await federations.stop();
      client.close();
    },
  };
}
