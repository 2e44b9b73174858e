import { setMaxListeners } from 'node:events';
import { isSafeSegment, ROOT } from '../dav/path.ts';
import { deleteOpenItems, pathBytesOf } from '../db/copies/items.ts';
import { findJob, updateJob } from '../db/copies/jobs.ts';
import type { CopyJobRow } from '../db/copies/tables.ts';
import type { Transaction } from '../db/database.ts';
import type { Runtime } from '../db/runtime.ts';
import type { FileSystem } from '../files/file-system.ts';
import type { Files } from '../files/index.ts';
import { singleFileAsFolder } from '../files/single-file.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Peers } from '../peers/index.ts';
import type { OpenShare, Sharing } from '../sharing/index.ts';
import type { Received } from '../sharing/received/index.ts';
import type { Store } from '../store/index.ts';
import type { Identity, Users } from '../users/index.ts';
import { Ledger } from './ledger.ts';
import { MAX_OUTAGE_MS, MAX_PAUSE_MS } from './limits.ts';
import { mayPass, reasonOf, shareGone, transfer } from './transfer.ts';

export interface CopiesServices extends Runtime {
  readonly peers: Peers;
  readonly users: Users;
  readonly sharing: Sharing;
  readonly store: Store;
  readonly files: Files;
  readonly received: Received;
}

const SAVE_MS = 250;
const MIN_PAUSE_MS = 1_000;

/** The checks that hold when a job is made, and for as long as it runs. */
export async function authoriseCopy(
  { sharing, store, files }: CopiesServices,
  identity: Identity,
  shareId: string,
): Promise<{ share: OpenShare; home: FileSystem }> {
  const share = await sharing.inbox.open(identity, shareId);
  if (store.isReadOnly(identity.user)) {
    throw new SidecarError(403, 'read_only', 'Your files are read-only here, so nothing can be copied into them.');
  }
  return { share, home: files.home(identity.user) };
}

export async function endJob(
  { sql }: Transaction,
  id: string,
  state: 'done' | 'failed' | 'cancelled',
  reason: string | null = null,
): Promise<void> {
  if (await updateJob(sql, id, { state, reason, finishedAt: Date.now(), bytesMoving: 0 }))
    await deleteOpenItems(sql, id);
}

/** Takes a job as far as it goes. If `stopping` aborts, the job stays as it is for the next worker. */
export async function runJob(services: CopiesServices, id: string, stopping: AbortSignal): Promise<void> {
  const { db, jobs, users, received } = services;
  const job = await findJob(db.sql, id);
  if (!job || job.dueAt > jobs.clock.now() || !(await updateJob(db.sql, id, { state: 'running', reason: null })))
    return;

  const ledger = new Ledger(db, job, await pathBytesOf(db.sql, id));
  const run = new AbortController();
  setMaxListeners(0, run.signal);
  const stop = (): void => run.abort();
  stopping.addEventListener('abort', stop);
  const identityNow = async (): Promise<Identity> => {
    return {
      user: job.user,
      groups: await users.groupsOf(job.user),
      mfa: job.mfa === 1,
      admin: false,
      via: 'operator',
    };
  };
  const saving = jobs.every('saving a copy', SAVE_MS, async () => {
    try {
      await ledger.save();
      await authoriseCopy(services, await identityNow(), job.shareId);
    } catch (error) {
      run.abort(error);
    }
  });

  let failure: { error: unknown } | undefined;
  try {
    stopping.throwIfAborted();
    const identity = await identityNow();
    const { share, home } = await authoriseCopy(services, identity, job.shareId);
    const offered = received.files(identity, job.shareId);
    const root = await offered.stat(ROOT, { cancel: run.signal });
    if (!root) throw shareGone();
    const source = root.isFolder
      ? offered
      : singleFileAsFolder(offered, isSafeSegment(share.name) ? share.name : share.folder);
    await transfer({ db, job, ledger, source, home, run });
  } catch (error) {
    // A request that was cut fails in words of its own, which hide why it was cut.
    failure = { error: run.signal.aborted ? run.signal.reason : error };
  }
  stopping.removeEventListener('abort', stop);
  await saving.stop();
  await ledger.save().catch(() => {});

  if (!failure) {
    const reason = ledger.failures > 0 ? `${ledger.failures} of the files could not be copied.` : null;
    await db.transaction((transaction) => endJob(transaction, id, reason ? 'failed' : 'done', reason));
  } else if (!stopping.aborted) {
    await putOff(services, (await findJob(db.sql, id)) ?? job, failure.error);
  }
}

async function putOff({ db, log, jobs }: CopiesServices, job: CopyJobRow, error: unknown): Promise<void> {
  if (job.finishedAt !== null) return;
  const now = jobs.clock.now();
  const waitingSince = job.waitingSince ?? now;
  const reason = reasonOf(error);
  log.warn({ copy: job.id, user: job.user, err: error }, 'a copy stopped');
  if (!mayPass(error) || now - waitingSince > MAX_OUTAGE_MS) {
    await db.transaction((transaction) => endJob(transaction, job.id, 'failed', reason));
    return;
  }
  const dueAt = now + Math.round(Math.min(Math.max((now - waitingSince) / 2, MIN_PAUSE_MS), MAX_PAUSE_MS));
  await updateJob(db.sql, job.id, { state: 'waiting', reason, waitingSince, dueAt, bytesMoving: 0 });
}
