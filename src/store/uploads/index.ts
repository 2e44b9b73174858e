import { setTimeout as sleep } from 'node:timers/promises';
import { type IfList, writeIf } from '../../dav/if-header.ts';
import { pathToText, type SafePath, slicePath } from '../../dav/path.ts';
import type { Runtime } from '../../db/runtime.ts';
import type { Connection } from '../connection.ts';
import { type StoreAnswer, unavailable } from '../exchange.ts';
import { type Content, HeldPut } from './held-put.ts';
import { probeAtomicPut } from './probe.ts';
import { Staging } from './staging.ts';

export interface Upload extends Content {
  readonly user: string;
  readonly path: SafePath;
  readonly headers: Readonly<Record<string, string>>;
  /** The lock tokens to submit. A resource is a URL in the store. */
  readonly locks: readonly IfList[];
  /** Runs under the path's lock, once the whole body is here. If it throws, the old file stays. */
  recheck(): Promise<void>;
}

export interface Uploads {
  /** A PUT that changes nothing unless it completes. Gives the store's answer to the step that decided it. */
  upload(upload: Upload): Promise<StoreAnswer>;
  /** Whether a PUT can go straight to its name. The first call finds out, with a hidden file in `folder`. */
  isAtomic(user: string, folder: SafePath): Promise<boolean>;
  /** Runs `work` while no upload to `path` can complete, on any replica. */
  whileLocked<Result>(path: SafePath, work: () => Promise<Result>): Promise<Result>;
  /** Gives `work` a hidden name in `folder`, and removes whatever it leaves there, even after a crash. */
  readonly withHiddenName: Staging['withName'];
  start(): void;
  stop(): Promise<void>;
}

const LOCK_POLL_MS = 10;
const LOCK_DEADLINE_MS = 60_000;

export function ifHeader(lists: readonly IfList[]): Record<string, string> {
  return lists.length > 0 ? { if: writeIf(lists) } : {};
}

export function createUploads(
  runtime: Pick<Runtime, 'settings' | 'log' | 'db' | 'jobs'>,
  connection: Connection,
): Uploads {
  const { db, log, settings } = runtime;
  const staging = new Staging(runtime, connection);
  let atomic = settings.current.store.stageUploads ? Promise.resolve(false) : undefined;

  async function probe(user: string, folder: SafePath): Promise<boolean> {
    const found = await staging
      .withName(user, folder, ({ path }) => probeAtomicPut(connection, user, path))
      .catch(() => undefined);
    if (found === undefined) atomic = undefined;
    else log.info({ atomic: found }, found ? 'uploads go straight to the store' : 'uploads go to a hidden name first');
    return found ?? false;
  }

  function isAtomic(user: string, folder: SafePath): Promise<boolean> {
    atomic ??= probe(user, folder);
    return atomic;
  }

  async function whileLocked<Result>(path: SafePath, work: () => Promise<Result>): Promise<Result> {
    const deadline = performance.now() + LOCK_DEADLINE_MS;
    let working: Promise<Result> | undefined;
    for (;;) {
      await db.exclusively(`write:${pathToText(path)}`, () => (working = work()));
      if (working) return working;
      if (performance.now() > deadline) throw unavailable('another write to this path does not end');
      await sleep(LOCK_POLL_MS);
    }
  }

  /** Sends the body to `path`, and lets `finish` decide when its end follows. */
  async function put(
    upload: Upload,
    path: SafePath,
    locks: readonly IfList[],
    finish: (send: () => Promise<StoreAnswer>) => Promise<StoreAnswer>,
  ): Promise<StoreAnswer> {
    const length = upload.size === undefined ? undefined : { 'content-length': String(upload.size) };
    const headers = { ...upload.headers, ...ifHeader(locks), ...length };
    const held = new HeldPut(
      connection.startPut(connection.loginFor(upload.user), connection.target(path), { headers }),
      upload,
    );
    try {
      const early = await held.ready;
      if (early && early.status < 300) throw unavailable('it accepted an upload before its end');
      return early ?? (await finish(() => held.finish()));
    } finally {
      held.close();
    }
  }

  function commit(upload: Upload, send: () => Promise<StoreAnswer>): Promise<StoreAnswer> {
    return whileLocked(upload.path, async () => {
      await upload.recheck();
      return send();
    });
  }

  async function upload(upload: Upload): Promise<StoreAnswer> {
    const { user, path, locks } = upload;
    const folder = slicePath(path, 0, -1);
    if (await isAtomic(user, folder)) return put(upload, path, locks, (send) => commit(upload, send));

    return staging.withName(user, folder, async (staged) => {
      const stored = await put(upload, staged.path, [], (send) => send());
      if (stored.status >= 300) return stored;
      const destination = connection.urlOf(path);
      // A list with no tag would be about the hidden file.
      const tagged = locks.map((list) => ({ ...list, resource: list.resource ?? destination }));
      const headers = { destination, overwrite: 'T', ...ifHeader(tagged) };
      const reply = await commit(upload, () => connection.send({ user, method: 'MOVE', path: staged.path, headers }));
      if (reply.status === 201 || reply.status === 204) staged.moved();
      return reply;
    });
  }

  return {
    upload,
    isAtomic,
    whileLocked,
    withHiddenName: staging.withName.bind(staging),
    start: () => staging.start(),
    stop: () => staging.stop(),
  };
}
