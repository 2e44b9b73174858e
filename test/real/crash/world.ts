// One sidecar before one real store, with a relay between them. Each case gets a user and a home of its own, so that
// many run side by side, and one restart serves all that want the sidecar killed.
import assert from 'node:assert';
import { randomUUID } from 'node:crypto';
import { chownSync, rmSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startFakePeer } from '../../support/fake-peer.ts';
import { freePort } from '../../support/ports.ts';
import { sendRaw } from '../../support/raw-request.ts';
import { passOn, type Relayed } from '../../support/relay.ts';
import { basic, writeFiles } from '../../support/site.ts';
import { spawnSidecar } from '../../support/spawn.ts';
import { STORE_KINDS } from '../../support/stores.ts';
import { clientOfEachWorker, soon, workerPids } from '../../support/workers.ts';
import { FAULTS } from './faults.ts';
import { startHookedStore, startRelayedStore } from './stores.ts';
import { asFiles, FOLDER, readTree, type Tree, visible } from './tree.ts';

export const STORES = process.env.STORES?.split(',') ?? [...STORE_KINDS, 'wsgidav', 'xrootd', 'embedded'];

/** Unless WORKERS says otherwise, one store has two workers in front of it, so that every run has a sample of them. */
const workersFor = (store: string) => Number(process.env.WORKERS ?? (store === 'rclone' ? 2 : 1));

/** XRootD itself refuses a COPY, and the DELETE of a folder that is not empty, so those fail on pass-through. */
export const takesEveryWrite = (store: string) => store !== 'xrootd';

/** After this long with no request to the store, the sidecar is stopped although a write has not reached its fault. */
const STUCK_MS = 3000;
const STOP_MS = 45_000;

/** A fault, and the request that it happens to: `MOVE#2` is the second MOVE of the write, and `#2` its second request. */
export interface Mishap {
  fault: keyof typeof FAULTS;
  step: string;
}

export type World = Awaited<ReturnType<typeof startWorld>>;
export type Home = ReturnType<World['newHome']>;

/** Leaves a file cut short, or a folder without its last file. */
function spoil(path: string) {
  if (statSync(path).isFile()) return truncateSync(path, 1);
  const last = Object.entries(readTree(path)).findLast(([, content]) => content !== FOLDER);
  if (last) rmSync(join(path, last[0]));
}

export async function startWorld(kind) {
  let lastRequest = 0;
  const watchers = new Map<string, (relayed: Relayed) => Promise<unknown>>();
  function handle(user: string, relayed: Relayed) {
    lastRequest = performance.now();
    return (watchers.get(user) ?? passOn)(relayed);
  }
  const store = await (kind === 'embedded' ? startHookedStore(handle) : startRelayedStore(kind, handle));
  const storePath = store.path;
  const peer = await startFakePeer({ product: 'plain' });
  for (const { protocols } of peer.discovery.resourceTypes) protocols['ssh-receive'] = {};
  const sftpPort = await freePort();
  const workers = workersFor(kind);
  const sidecar = await spawnSidecar({
    started: false,
    config: {
      ...(workers > 1 && { workers }),
      ...store.config,
      store: { ...store.config.store, rescanSeconds: 86_400, connections: 1000 },
      sftp: { listen: `127.0.0.1:${sftpPort}` },
      limits: { drainSeconds: 1 },
    },
  });
  sidecar.nodeOptions = store.nodeOptions;
  await sidecar.start();

  let running = 0;
  const waiting = [];
  let restarting = false;
  let hoursAhead = 0;
  let kills = 0;
  let probing: Promise<unknown> | undefined;

  /** The first write after a start makes each process probe the store, with requests that belong to no case. */
  function probed() {
    async function probe() {
      const alone = { send: (...request) => sendRaw(sidecar.url, ...request) };
      for (const { send } of workers > 1 ? await clientOfEachWorker(sidecar) : [alone])
        await send('PUT', `/ocm/files/home/${randomUUID()}`, { authorization: basic('alice') }, 'x');
    }
    probing ??= probe();
    return probing;
  }

  /** Kills each worker in turn while the others go on writing, and then the primary. */
  async function crash() {
    const victim = workerPids(sidecar)[kills++ % (workers + 1)];
    if (!victim) return restart('SIGKILL');
    probing = undefined;
    process.kill(victim, 'SIGKILL');
    await soon(() => assert(!workerPids(sidecar).includes(victim), 'the worker has not been replaced'));
  }

  async function restart(signal: string) {
    probing = undefined;
    const timer = setTimeout(() => sidecar.process.kill('SIGKILL'), STOP_MS);
    const status = await sidecar.stop(signal);
    clearTimeout(timer);
    await sidecar.start();
    if (signal === 'SIGTERM' && status !== 0) throw new Error(`SIGTERM did not stop the sidecar in ${STOP_MS} ms`);
  }

  /** Once every running case waits here, starts their writes, stops the sidecar under them, and starts it again. */
  async function restartIfAllWait() {
    if (restarting || waiting.length === 0 || waiting.length < running) return;
    restarting = true;
    const round = waiting.filter(({ signal }) => signal === waiting[0].signal);
    for (const each of round) waiting.splice(waiting.indexOf(each), 1);
    await probed();
    let haveArrived = false;
    Promise.all(round.map(({ begin }) => begin())).then(() => {
      haveArrived = true;
    });
    const began = performance.now();
    const isMoving = (now = performance.now()) => now < Math.max(began, lastRequest) + STUCK_MS && now < began + 60_000;
    while (!haveArrived && isMoving()) await sleep(10);
    const restarted = round[0].signal === 'SIGKILL' ? crash() : restart(round[0].signal);
    await restarted.catch(() => {});
    restarting = false;
    for (const { resume } of round) resume(restarted);
  }

  function newHome(tree: Tree) {
    const user = `user${watchers.size}`;
    const directory = join(store.directory, user);
    writeFiles(store.directory, { [`${user}/`]: '', ...asFiles(tree, user) });
    const { uid, gid } = statSync(store.directory);
    for (const path of ['', ...Object.keys(tree)]) chownSync(join(directory, path), uid, gid);
    let active = 0;
    let lastActive = 0;
    let intercept = passOn;
    /** Every request for this home, for the report of a failure. */
    const log: string[] = [];
    watchers.set(user, async (relayed) => {
      const { method, url, headers } = relayed.request;
      const line = log.push([method, url, headers.destination?.replace(/^\w+:\/\/[^/]+/, '')].join(' ')) - 1;
      function answer(reply) {
        log[line] += ` ${reply.status}`;
        relayed.answer(reply);
      }
      active++;
      try {
        await intercept({ ...relayed, answer });
      } finally {
        active--;
        lastActive = performance.now();
      }
    });

    /** Resolves when the store has had no request for this home for a moment. */
    async function quiet() {
      do await sleep(20);
      while (active > 0 || performance.now() - lastActive < 60);
    }

    /** Runs `write`, which resolves to whether it was acknowledged. Also gives the names of its requests. */
    async function attempt(write: () => Promise<boolean>, mishap?: Mishap) {
      const fault = FAULTS[mishap?.fault];
      const steps: string[] = [];
      let [reached, release, happening] = [];
      const isReached = new Promise((resolve) => {
        reached = resolve;
      });
      const afterwards = new Promise<void>((resolve) => {
        release = resolve;
      });
      function arm() {
        log.push('-- the write starts');
        intercept = (relayed) => {
          const { method, headers } = relayed.request;
          steps.push(`${method}#${steps.filter((step) => step.startsWith(method)).length + 1}`);
          const isDue = [steps.at(-1), `#${steps.length}`].includes(mishap?.step);
          if (!isDue || fault.methods?.test(method) === false) return passOn(relayed);
          log.push(`-- ${mishap.fault}`);
          const copy = () =>
            decodeURIComponent(new URL(headers.destination, sidecar.url).pathname.slice(storePath.length));
          const spoilCopy = () => spoil(join(store.directory, copy()));
          happening = fault.happen(relayed, { afterwards, reached, spoilCopy });
          return happening;
        };
      }

      let acknowledged: Promise<boolean>;
      function begin() {
        arm();
        acknowledged = write().catch(() => false);
        return Promise.race([isReached, acknowledged]).then(() => {
          intercept = passOn;
        });
      }
      await probed();
      if (fault?.signal) {
        await new Promise((resume) => {
          waiting.push({ signal: fault.signal, begin, resume });
          restartIfAllWait();
        }).finally(release);
        log.push('-- restarted');
      } else {
        await begin();
      }
      const outcome = { acknowledged: await acknowledged, steps, happened: happening !== undefined };
      log.push(`-- ${outcome.acknowledged ? 'acknowledged' : 'not acknowledged'}`);
      release();
      await happening?.catch(() => {});
      return outcome;
    }

    return {
      user,
      directory,
      log,
      quiet,
      attempt,
      /** With hidden names, and without. */
      wholeDisk: () => readTree(directory),
      disk: () => visible(readTree(directory)),
    };
  }

  return {
    sidecar,
    peer,
    sftpPort,
    storePath,
    newHome,
    /** Runs `work` for each item, `width` at a time, and gives the messages of those that failed. A long run shows each at once. */
    async forEach(items, width: number, work: (item) => Promise<unknown>) {
      const queue = [...items];
      const failures: string[] = [];
      running = width;
      async function worker() {
        while (queue.length > 0)
          await work(queue.shift()).catch((error) => {
            console.error(error.message);
            failures.push(error.message);
          });
        running--;
        restartIfAllWait();
      }
      await Promise.all(Array.from({ length: width }, worker));
      return failures;
    },
    /** Restarts the sidecar with its clock further on. After an hour, every grace period and lease has run out. */
    async restartLater(hours = 1) {
      hoursAhead += hours;
      const ahead = hoursAhead * 3_600_000;
      sidecar.nodeOptions = [
        ...store.nodeOptions,
        '--import',
        `data:text/javascript,const {now}=Date;Date.now=()=>now()+${ahead}`,
      ];
      await restart('SIGKILL');
    },
  };
}

/** Waits for `problems` to come up empty, since recovery runs in the background, and throws what is left. */
export async function untilNone(
  problems: () => string[] | Promise<string[]>,
  ms = Number(process.env.PATIENCE ?? 60) * 1000,
) {
  const deadline = performance.now() + ms;
  for (let pause = 20; ; pause = Math.min(2 * pause, 1000)) {
    const left = await problems();
    if (left.length === 0) return;
    if (performance.now() > deadline) throw new Error(left.join('\n'));
    await sleep(pause);
  }
}
