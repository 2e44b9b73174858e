// What can happen to one request between the sidecar and the store.
import { setTimeout as sleep } from 'node:timers/promises';
import { passOn, type Relayed } from '../../support/relay.ts';

export interface FaultTools {
  /** Resolves once the sidecar has answered its own client, or has been stopped. */
  readonly afterwards: Promise<void>;
  /** Says that the request is where the fault wants it, so the sidecar may be stopped now. */
  reached(): void;
  /** Takes part of a finished COPY away again on the disk, as if the store had run out of room. */
  spoilCopy(): void;
}

export interface Fault {
  /** The requests that it can happen to. */
  readonly methods?: RegExp;
  /** The signal that the sidecar gets while the request hangs. */
  readonly signal?: 'SIGKILL' | 'SIGTERM';
  /** The sidecar is told of a success that did not happen, so its own answer may be wrong too. */
  readonly lies?: boolean;
  /** The store itself does half of the write, which nothing can make good on pass-through. */
  readonly halfDone?: boolean;
  happen(relayed: Relayed, tools: FaultTools): Promise<unknown>;
}

const WRITES = /PUT|MKCOL|DELETE|COPY|MOVE/;

async function refuse({ read, answer }: Relayed, status: number) {
  await read();
  answer({ status });
}

async function hang({ cut }: Relayed, { reached, afterwards }: FaultTools) {
  reached();
  await afterwards;
  cut();
}

async function halfCopy(relayed: Relayed, { spoilCopy }: FaultTools, status?: number) {
  const reply = await relayed.forward();
  if (reply.status < 300) spoilCopy();
  relayed.answer(status ? { status } : reply);
}

/** The faults that can also happen to a call on the embedded store's disk. */
export const ON_DISK = ['fail', 'full', 'kill-before', 'kill-after'];

export const FAULTS: Record<string, Fault> = {
  fail: { happen: (relayed) => refuse(relayed, 500) },
  full: { methods: /PUT|MKCOL|COPY|MOVE/, happen: (relayed) => refuse(relayed, 507) },
  'fail-after': {
    methods: WRITES,
    happen: ({ forward, answer }) => forward().then(() => answer({ status: 500 })),
  },
  'cut-before': { happen: async ({ cut }) => cut() },
  'cut-after': { methods: WRITES, happen: ({ forward, cut }) => forward().then(cut) },
  'cut-midway': { methods: /PUT/, halfDone: true, happen: ({ forwardHalf, cut }) => forwardHalf().then(cut) },
  // Not a wait for anything: it lets the sidecar's background work overtake the request.
  delay: { happen: (relayed) => sleep(100).then(() => passOn(relayed)) },
  /** The connection breaks, and the store acts only when the sidecar has given up. */
  late: {
    methods: WRITES,
    async happen({ read, cut, forward }, { afterwards }) {
      const body = await read();
      cut();
      await afterwards;
      await forward(body);
    },
  },
  lie: {
    methods: WRITES,
    lies: true,
    happen: (relayed) => refuse(relayed, relayed.request.method === 'DELETE' ? 204 : 201),
  },
  'half-copy': { methods: /COPY/, halfDone: true, happen: (relayed, tools) => halfCopy(relayed, tools, 500) },
  /** As nginx does when it cannot read a part of a folder. */
  'half-copy-lie': { methods: /COPY/, halfDone: true, lies: true, happen: halfCopy },
  freeze: { signal: 'SIGTERM', happen: hang },
  'kill-before': { signal: 'SIGKILL', happen: hang },
  'kill-midway': {
    methods: /PUT/,
    signal: 'SIGKILL',
    halfDone: true,
    happen: (relayed, tools) => relayed.forwardHalf().then(() => hang(relayed, tools)),
  },
  'kill-after': {
    methods: WRITES,
    signal: 'SIGKILL',
    happen: (relayed, tools) => relayed.forward().then(() => hang(relayed, tools)),
  },
};
