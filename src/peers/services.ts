import type { OwnKeys } from '../crypto/own-keys.ts';
import type { Runtime } from '../db/runtime.ts';
import type { PeerClient } from './client.ts';
import type { Discoverer } from './discoverer.ts';
import type { KnownPeers } from './known-peers.ts';
import type { PeerKeys } from './peer-keys.ts';
import type { Policy } from './policy.ts';
import type { Verifier } from './verifier.ts';

/** The objects that `createPeers` builds for the functions in this folder. */
export interface PeerServices extends Runtime {
  readonly policy: Policy;
  readonly client: PeerClient;
  readonly knownPeers: KnownPeers;
  readonly discoverer: Discoverer;
  readonly peerKeys: PeerKeys;
  readonly verifier: Verifier;
  readonly ownKeys: OwnKeys;
}
