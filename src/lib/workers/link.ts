import { randomUUID } from 'node:crypto';
import { Channel } from './channel.ts';
import { HUB_CHANNEL, type HubCalls } from './hub.ts';
import type { Release, Workers } from './index.ts';

/** A worker's side of `Workers`. All messages go through the primary's `Hub`. */
export function linkToHub(count: number, number: number): Workers {
  const channel = new Channel<HubCalls>(HUB_CHANNEL, process);
  const isLeader = number === 1;
  const functions = new Map<string, (argument: never) => unknown>();
  const heldByOthers = new Map<string, Release>();
  const missedListeners: (() => unknown)[] = [];

  function register(name: string, work: (argument: never) => unknown): void {
    if (functions.has(name)) throw new Error(`Two functions are registered as "${name}".`);
    functions.set(name, work);
  }

  channel.on('run', async ({ name, argument }) => ({ result: await functions.get(name)?.(argument as never) }));
  channel.on('missed', async () => void (await Promise.allSettled(missedListeners.map((listener) => listener()))));
  channel.on('hold', ({ id, name, argument }) => {
    heldByOthers.set(id, functions.get(name)?.(argument as never) as Release);
  });
  channel.on('release', (id) => {
    heldByOthers.get(id)?.();
    heldByOthers.delete(id);
  });

  return {
    count,
    number,
    isLeader,
    inLeader(name, work) {
      register(name, work);
      if (isLeader) return work;
      return async (argument) => {
        const outcome = await channel.ask('inLeader', { name, argument });
        return outcome ? (outcome.result as never) : work(argument);
      };
    },
    inOthers(name, work) {
      register(name, work);
      return (argument) => channel.ask('inOthers', { name, argument }) as Promise<never[]>;
    },
    holdInOthers(name, begin) {
      register(name, begin);
      return async (argument) => {
        const id = randomUUID();
        await channel.ask('hold', { id, name, argument });
        return () => channel.tell('release', id);
      };
    },
    claim: async (name) => ((await channel.ask('claim', name)) ? () => channel.tell('unclaim', name) : undefined),
    onMissed: (listener) => void missedListeners.push(listener),
  };
}
