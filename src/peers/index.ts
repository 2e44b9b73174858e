import { OwnKeys } from '../crypto/own-keys.ts';
import type { Runtime } from '../db/runtime.ts';
import { SidecarError } from '../lib/errors.ts';
import { parseServer, readServer, type Server } from '../ocm/address.ts';
import { createAccess } from './access.ts';
import { admitShare } from './admit.ts';
import { createAuthentication } from './authenticate.ts';
import { createCalls } from './calls.ts';
import { PeerClient } from './client.ts';
import { Discoverer } from './discoverer.ts';
import { Federations } from './federations.ts';
import { inspectPeer } from './inspect.ts';
import { PeerMemory } from './memory.ts';
import { ownDiscovery } from './own-discovery.ts';
import { PeerKeys } from './peer-keys.ts';
import { Policy } from './policy.ts';
import { termsFor } from './terms.ts';
import type { Peers } from './types.ts';
import { Verifier } from './verifier.ts';

export type * from './types.ts';

export async function createPeers(runtime: Runtime): Promise<Peers> {
  const { settings } = runtime;
  const federations = new Federations(runtime);
  const policy = new Policy(runtime, (host) => federations.allows(host));
  const client = new PeerClient(settings, (host) => policy.checkNotDenied(host));
  const memory = new PeerMemory(runtime, policy);
  const discoverer = new Discoverer({ settings, client, policy, memory });
  const peerKeys = new PeerKeys(client, memory);
  const verifier = new Verifier(settings, discoverer, peerKeys);
  const ownKeys = await OwnKeys.open(runtime);
  await federations.load();

  const services = { ...runtime, policy, client, memory, discoverer, peerKeys, verifier, ownKeys };
  const calls = createCalls(services);
  const self = parseServer(settings.current.publicUrl, 'publicUrl');

  async function inviteDialog(server: Server): Promise<URL> {
    const { host, discovery } = await discoverer.discover(server, { stranger: true });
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
    ...calls,
    ...createAuthentication(services),
    ...createAccess(client, discoverer, calls.exchangeCode),
    self,
    policy,
    keys: ownKeys,
    inviteDialog,
    localAddress: (id) => ({ id, ...self }),
    discover: (server, options) => discoverer.discover(server, options),
    recall: (server) => discoverer.recall(server),
    terms: (peer, wish) => termsFor(peer, wish, settings.current, policy),
    stream: (request) => client.stream(request),
    admit: async (share, signed) =>
      admitShare(share, signed, await discoverer.recall(share.owner, { stranger: true }), settings.current, policy),
    federations: () =>
      federations
        .list()
        .map(({ name, servers }) => ({ name, servers: servers.filter(({ host }) => policy.allows(host)) })),
    status: (host) => memory.status(host),
    list: () => memory.list(),
    inspect: (server) => inspectPeer(server, services),
    forget: (host) => memory.forget(host),
    ownDiscovery: (legacy = false) =>
      ownDiscovery(settings.current, policy.criteria(), ownKeys.legacyPublicKey(), legacy),
    start: () => federations.start(client),
    async stop(): Promise<void> {
      await federations.stop();
      await client.close();
    },
  };
}
