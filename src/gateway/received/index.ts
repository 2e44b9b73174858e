import { deleteLapsedPeerTokens } from '../../db/copies/peer-tokens.ts';
import type { OpenShare } from '../../sharing/index.ts';
import { type DoorServices, handleReceived } from './door.ts';
import { Memories } from './memory.ts';
import { Remote } from './remote.ts';
import { receivedTree } from './tree.ts';
import type { Received } from './types.ts';
import { webAppEntry } from './web-app.ts';

export type { Received, ReceivedTree, WebAppEntry } from './types.ts';

const SWEEP_MS = 30_000;

export function createReceived(services: DoorServices): Received {
  const { db, jobs, peers, sharing } = services;
  const memories = new Memories();
  const reach = async (share: OpenShare): Promise<Remote> =>
    new Remote(services, share, await peers.mount(share.offer), memories.of(share.id));

  return {
    handle: (request, response, note) => handleReceived({ services, memories, reach }, request, response, note),
    tree: (identity, id, signal) => receivedTree(async () => reach(await sharing.inbox.open(identity, id)), signal),
    openWebApp: async (identity, id) => webAppEntry(services, await sharing.inbox.open(identity, id), memories),
    start() {
      jobs.every('dropping lapsed tokens', SWEEP_MS, async () => {
        memories.dropLapsedTokens(Date.now());
        await deleteLapsedPeerTokens(db.sql, Date.now());
      });
    },
  };
}
