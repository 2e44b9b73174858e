import { changeReceived } from '../../db/sharing/received.ts';
import { findRoots, type RootChanges, saveRoot } from '../../db/sharing/received-roots.ts';
import { flagOf, type ReceivedRootRow } from '../../db/sharing/tables.ts';
import type { Entry } from '../../files/file-system.ts';
import { backoffMs } from '../../lib/jobs/index.ts';
import { changing } from '../change.ts';
import { RETRY_INTERVAL_MS, TRY_INTERVAL_MS } from './limits.ts';
import type { ReceivedServices, RemoteShare } from './types.ts';

type RootEntry = Pick<Entry, 'isFolder' | 'size' | 'modified' | 'etag'>;

/** What the database knows of a share's root. */
export interface KnownRoot extends Pick<ReceivedRootRow, 'openedAt' | 'failures' | 'nextTryAt'> {
  /** Undefined until the share has opened once. */
  readonly entry?: RootEntry;
}

const NEVER_TRIED: KnownRoot = { openedAt: null, failures: 0, nextTryAt: 0 };
/** While nothing else changes, the time at which a share last opened is saved only this often. */
const SAVE_EVERY_MS = 5 * 60_000;

export function knownRootOf(row: ReceivedRootRow | undefined): KnownRoot {
  return row ? { ...row, entry: row.entry === null ? undefined : (JSON.parse(row.entry) as RootEntry) } : NEVER_TRIED;
}

export async function loadRoot({ db }: ReceivedServices, shareId: string): Promise<KnownRoot> {
  return knownRootOf((await findRoots(db.sql, [shareId])).get(shareId));
}

/** A failure to save is only logged, since it must not fail the user's request. */
async function save({ db, log }: ReceivedServices, shareId: string, changes: RootChanges): Promise<void> {
  await saveRoot(db.sql, shareId, changes).catch((error: unknown) =>
    log.warn({ share: shareId, err: error }, 'the state of a received share could not be saved'),
  );
}

export async function recordOpened(
  services: ReceivedServices,
  shareId: string,
  known: KnownRoot | undefined,
  { isFolder, size, modified, etag }: RootEntry,
): Promise<KnownRoot> {
  const entry = { isFolder, size, modified, etag };
  const text = JSON.stringify(entry);
  const isRecent = known?.failures === 0 && Date.now() - (known.openedAt ?? 0) < SAVE_EVERY_MS;
  if (isRecent && text === JSON.stringify(known.entry)) return known;
  const state = { openedAt: Date.now(), failures: 0, nextTryAt: services.jobs.clock.now() + TRY_INTERVAL_MS };
  await save(services, shareId, { ...state, entry: text });
  return { ...state, entry };
}

/** Records a failure but never ends the share: OpenCloud answers 500 both for an ended share and during an outage. */
export async function recordFailure(services: ReceivedServices, shareId: string): Promise<KnownRoot> {
  const known = await loadRoot(services, shareId);
  const now = services.jobs.clock.now();
  // A client that retries every second must not lengthen the pause between background tries.
  if (known.failures > 0 && now < known.nextTryAt) return known;
  const failures = known.failures + 1;
  const state = { failures, nextTryAt: now + backoffMs(failures, RETRY_INTERVAL_MS.first, RETRY_INTERVAL_MS.most) };
  await save(services, shareId, state);
  return { ...known, ...state };
}

/** Stores a change of permissions that we noticed ourselves, for a peer that sends no notification of it. */
export async function recordRights({ db, audit }: ReceivedServices, share: RemoteShare, write: boolean): Promise<void> {
  await changing(db, (tx) => changeReceived(tx, share.id, { write: flagOf(write) }));
  audit('inbox.changed', { share: share.id, peer: share.peer, write: flagOf(write) });
}
