import { setTimeout as pause } from 'node:timers/promises';
import { ROOT } from '../../dav/path.ts';
import { findReceived } from '../../db/sharing/received.ts';
import { saveRoot, sharesToTry } from '../../db/sharing/received-roots.ts';
import type { FileSystem } from '../../files/file-system.ts';
import { BoundedMap } from '../../lib/bounded-map.ts';
import { hasLapsed } from '../context.ts';
import { offerOf, readSummary } from '../inbox/share-row.ts';
import { MAX_REMEMBERED_SHARES, TRY_INTERVAL_MS } from './limits.ts';
import { isWithin, type Memories, periodOf } from './memory.ts';
import { recordFailure } from './roots.ts';
import type { ReceivedServices, RemoteShare } from './types.ts';

interface Target {
  readonly id: string;
  readonly peer: string;
}

const LOOKS_AT_ONCE_PER_PEER = 4;
/** How soon a root may be refreshed again. A file's size matters more to clients than a folder's time. */
const REFRESH_MS = { file: 2_000, folder: 30_000, failing: 60_000 };
/**
 * How long a listing waits for the first look at a share. A peer that is slower is not waited for during `SILENT_MS`.
 */
const FIRST_LOOK_MS = 3_000;
const SILENT_MS = 60_000;
const TRIES_PER_ROUND = 200;
/**
 * Nextcloud blocks an address after ten refusals in half an hour, so one failure pauses the tries for the whole peer.
 */
const PEER_REST_MS = 10 * 60_000;

/**
 * Fetches the roots of received shares in the background, to keep `/ocm/received/` and the warnings about shares
 * current.
 */
export class RootRefresher {
  readonly #services: ReceivedServices;
  readonly #memories: Memories;
  readonly #filesOf: (share: RemoteShare) => Promise<FileSystem>;
  readonly #queues = new Map<string, { waiting: (() => void)[]; running: number }>();
  readonly #looking = new Map<string, Promise<boolean>>();
  readonly #silentUntil = new BoundedMap<string, number>(MAX_REMEMBERED_SHARES);
  readonly #restingUntil = new Map<string, number>();
  #lastTriedId = '';

  constructor(services: ReceivedServices, memories: Memories, filesOf: (share: RemoteShare) => Promise<FileSystem>) {
    this.#services = services;
    this.#memories = memories;
    this.#filesOf = filesOf;
  }

  /** Starts refreshing the roots that are due, and does not wait for them. */
  refresh(shares: readonly Target[]): void {
    for (const share of shares) if (!isWithin(this.#memories.of(share.id).refreshed)) void this.#look(share);
  }

  /** Waits briefly for shares that have never been opened, unless their peer has recently been too slow. */
  async firstLook(shares: readonly Target[]): Promise<void> {
    const awaited = new Set(shares.filter(({ peer }) => performance.now() >= (this.#silentUntil.get(peer) ?? 0)));
    if (awaited.size === 0) return;
    const looks = [...awaited].map((share) => this.#look(share).then(() => awaited.delete(share)));
    await Promise.race([Promise.all(looks), pause(FIRST_LOOK_MS, undefined, { ref: false })]);
    for (const { peer } of awaited) this.#silentUntil.set(peer, performance.now() + SILENT_MS);
  }

  /** One round of the periodic tries. Each peer's shares are tried one after another, until one fails. */
  async tryDue(): Promise<void> {
    const { db, jobs } = this.#services;
    const now = jobs.clock.now();
    for (const [peer, until] of this.#restingUntil) if (until <= now) this.#restingUntil.delete(peer);
    const exceptPeers = [...this.#restingUntil.keys()];
    const createdBefore = Date.now() - TRY_INTERVAL_MS;
    const query = { afterId: this.#lastTriedId, now, createdBefore, exceptPeers, limit: TRIES_PER_ROUND };
    const { due, lastId } = await sharesToTry(db.sql, query);
    this.#lastTriedId = lastId;
    const tryPeer = async (peer: string): Promise<void> => {
      for (const share of due.filter((each) => each.peer === peer)) {
        if (await this.#look(share, true)) continue;
        this.#restingUntil.set(peer, jobs.clock.now() + PEER_REST_MS);
        break;
      }
    };
    await Promise.all([...new Set(due.map(({ peer }) => peer))].map(tryPeer));
  }

  /** Opens a share's root, and returns whether that worked. It never rejects. */
  #look({ id, peer }: Target, unattended = false): Promise<boolean> {
    let looking = this.#looking.get(id);
    if (looking) return looking;
    looking = this.#inQueue(peer, () => this.#open(id, unattended).catch(() => false)).then((opened) => {
      const memory = this.#memories.of(id);
      const kind = memory.root?.entry?.isFolder ? 'folder' : 'file';
      memory.refreshed = periodOf(REFRESH_MS[opened ? kind : 'failing']);
      this.#looking.delete(id);
      return opened;
    });
    this.#looking.set(id, looking);
    return looking;
  }

  async #inQueue(peer: string, work: () => Promise<boolean>): Promise<boolean> {
    const queue = this.#queues.get(peer) ?? { waiting: [], running: 0 };
    this.#queues.set(peer, queue);
    if (queue.running < LOOKS_AT_ONCE_PER_PEER) queue.running++;
    else await new Promise<void>((resolve) => queue.waiting.push(resolve));
    const result = await work();
    const next = queue.waiting.shift();
    if (next) next();
    else if (--queue.running === 0) this.#queues.delete(peer);
    return result;
  }

  async #open(id: string, unattended: boolean): Promise<boolean> {
    const { db, masterKey, peers, jobs } = this.#services;
    jobs.signal.throwIfAborted();
    const row = await findReceived(db.sql, 'id', id);
    const offer = row && offerOf(masterKey, row);
    if (!row || !offer) return true;
    // Skip a share that we may not open now. One that needs a second factor is never opened unattended.
    if (
      !offer.webdav ||
      hasLapsed(row) ||
      !peers.policy.allows(row.peer) ||
      (unattended && readSummary(row).requireMfa)
    ) {
      await saveRoot(db.sql, id, { failures: 0, nextTryAt: jobs.clock.now() + TRY_INTERVAL_MS });
      return true;
    }
    const files = await this.#filesOf({ id, peer: row.peer, offer, write: row.write === 1 }).catch(async (error) => {
      await recordFailure(this.#services, id);
      throw error;
    });
    // Forget our copy, so that the result is saved even if it seems unchanged. Another replica may have saved a
    // failure.
    if (unattended) this.#memories.of(id).root = undefined;
    return (await files.stat(ROOT, { cancel: jobs.signal })) !== undefined;
  }
}
