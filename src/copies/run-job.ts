import { setMaxListeners } from 'node:events';
import { isSafeSegment, pathFromText, ROOT, type SafePath, slicePath } from '../dav/path.ts';
import { pathBytesOf } from '../db/copies/items.ts';
import { findJob, updateOpenJob } from '../db/copies/jobs.ts';
import type { CopyJobRow } from '../db/copies/tables.ts';
import type { Runtime } from '../db/runtime.ts';
import type { FileSystem } from '../files/file-system.ts';
import type { Files } from '../files/index.ts';
import { singleFileAsFolder } from '../files/single-file.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Peers } from '../peers/index.ts';
import type { OpenShare, Sharing } from '../sharing/index.ts';
import type { Received } from '../sharing/received/index.ts';
import { userFiles } from '../sharing/user-files.ts';
import type { Store } from '../store/index.ts';
import type { Identity, Users } from '../users/index.ts';
import { beginRun, endRun } from './job-state.ts';
import { MAX_MIRROR_OUTAGE_MS, MAX_OUTAGE_MS, MAX_PAUSE_MS } from './limits.ts';
import { runMirror } from './mirror.ts';
import { Progress } from './progress.ts';
import { relocate } from './relocate.ts';
import { mayPass, reasonOf, shareGone } from './run.ts';
import { transfer } from './transfer.ts';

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
  return { share, home: files.home(identity.user, { isCopyJob: true }) };
}

/** Whether a destination names a share's single file itself, and not a folder to put it in. */
export function namesTheFile(destination: SafePath, { name, folder }: OpenShare): boolean {
  return [name, folder].includes(destination.at(-1) ?? '');
}

/** The user as they are now, with the second factor that they showed when they made the job, unless that has been reset. */
async function identityFor({ users }: CopiesServices, { user, mfa }: CopyJobRow): Promise<Identity> {
  return { user, groups: await users.groupsOf(user), mfa: mfa === 1, admin: false, via: 'operator' };
}

async function fetchShare(
  services: CopiesServices,
  identity: Identity,
  job: CopyJobRow,
  progress: Progress,
  controller: AbortController,
): Promise<void> {
  const { db, peers, received, settings } = services;
  const { share, home } = await authoriseCopy(services, identity, job.shareId);
  let source = received.files(identity, job.shareId);
  let root = await source.stat(ROOT, { cancel: controller.signal });
  if (!root) throw shareGone();

  let destination = pathFromText(job.destination);
  // Nothing is deleted if the root is a file, because a folder looks like one while a maintenance page answers in its
  // place.
  const deletes = root.isFolder ? job.deletes : 0;
  if (!root.isFolder) {
    const present = await home.stat(destination);
    const isTheFile = present ? !present.isFolder : namesTheFile(destination, share);
    const name = isTheFile ? destination.at(-1) : undefined;
    source = singleFileAsFolder(source, name ?? (isSafeSegment(share.name) ? share.name : share.folder));
    root = { name: '', isFolder: true };
    if (isTheFile) destination = slicePath(destination, 0, -1);
  }
  const run = { db, dataDir: settings.current.dataDir, job, progress, source, home, destination, controller };
  if (job.kind !== 'mirror') return transfer(run, root);
  const { etagsCoverTree } = (await peers.recall(share.offer.owner)).dialect;
  return runMirror({ ...run, job: { ...job, deletes } }, root, etagsCoverTree);
}

/** Marks the job as running if it is due, and gives it as it was before. For a mirror, that may begin its next run. */
async function takeUp({ db, jobs }: CopiesServices, id: string): Promise<CopyJobRow | undefined> {
  const now = jobs.clock.now();
  const found = await findJob(db.sql, id);
  const isNextRun = found && (found.nextRunAt ?? Infinity) <= now;
  const job = isNextRun ? await db.transaction((tx) => beginRun(tx, found, now)) : found;
  const isDue = job && job.dueAt <= now && (await updateOpenJob(db.sql, job, { state: 'running', reason: null }));
  return isDue ? job : undefined;
}

/** Takes a job as far as it goes. If `stopping` aborts, the job stays as it is for the next worker. */
export async function runJob(services: CopiesServices, id: string, stopping: AbortSignal): Promise<void> {
  const { db, jobs } = services;
  const job = await takeUp(services, id);
  if (!job) return;

  const identity = await identityFor(services, job);
  const progress = new Progress(db, job, await pathBytesOf(db.sql, id));
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  const stop = (): void => controller.abort();
  stopping.addEventListener('abort', stop);
  const saveAndRecheck = async (): Promise<void> => {
    await progress.save();
    // The job's file systems hold this object, so they too see a group or a second factor end.
    Object.assign(identity, await identityFor(services, (await findJob(db.sql, id)) ?? job));
    if (job.source === null) await authoriseCopy(services, identity, job.shareId);
  };
  const saving = jobs.every(
    'saving a copy',
    SAVE_MS,
    () => saveAndRecheck().catch((error) => controller.abort(error)),
    {
      firstMs: SAVE_MS,
    },
  );

  let failure: unknown;
  try {
    stopping.throwIfAborted();
    if (job.source === null) await fetchShare(services, identity, job, progress, controller);
    else await relocate(userFiles(services, identity), job, progress, controller.signal);
  } catch (error) {
    // An aborted request throws a generic error, so the reason for the abort is reported in its place.
    failure = controller.signal.aborted ? controller.signal.reason : error;
  }
  stopping.removeEventListener('abort', stop);
  await saving.stop();
  await progress.save().catch(() => {});
  if (!stopping.aborted) await conclude(services, job, failure);
}

/** Ends the run, or puts it off while one end is out of order. */
async function conclude({ db, log, jobs }: CopiesServices, { id, runAt }: CopyJobRow, failure: unknown): Promise<void> {
  const job = await findJob(db.sql, id);
  if (job?.finishedAt !== null || job.runAt !== runAt) return;
  const now = jobs.clock.now();
  const waitingSince = job.waitingSince ?? now;
  if (failure !== undefined) log.warn({ copy: id, user: job.user, err: failure }, 'a copy stopped');
  // A mirror that could not even list the share has nothing to go on with, and simply runs again.
  const patienceMs = job.kind === 'mirror' ? job.listed * MAX_MIRROR_OUTAGE_MS : MAX_OUTAGE_MS;
  if (failure === undefined || job.source !== null || !mayPass(failure) || now - waitingSince >= patienceMs)
    return db.transaction((tx) => endRun(tx, job, now, failure));
  const dueAt = now + Math.round(Math.min(Math.max((now - waitingSince) / 2, MIN_PAUSE_MS), MAX_PAUSE_MS));
  await updateOpenJob(db.sql, job, { state: 'waiting', reason: reasonOf(failure), waitingSince, dueAt });
}
