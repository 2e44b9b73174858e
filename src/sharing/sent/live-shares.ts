import { setTimeout as sleep } from 'node:timers/promises';
import { findSent, LIVE_STATES } from '../../db/sharing/sent.ts';
import { serverOf } from '../../db/sharing/server-column.ts';
import type { SentShareRow } from '../../db/sharing/tables.ts';
import { PAUSE_TOPIC } from '../../files/safe-writes/writes.ts';
import { BoundedMap } from '../../lib/bounded-map.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Server } from '../../ocm/address.ts';
import type { Context } from '../context.ts';
import { reviewMissing, reviewOnDisk } from './missing.ts';
import { type RootOnDisk, rootOnDisk } from './on-disk.ts';
import { locationOf, pausedShares } from './roots.ts';
import { ALL_SHARES, protocolsOf, SENT_TOPIC } from './share-row.ts';
import type { Grant } from './types.ts';

const MAX_CACHED_SHARES = 20_000;
/** A request waits this long for a write that is moving its share, so that the recipient notices nothing. */
const PAUSE_WAIT_MS = 2000;
const PAUSE_POLL_MS = 25;

/** All that a request needs to know of a share. */
export interface LiveShare {
  readonly grant: Grant;
  readonly server: Server;
  /** For a reshare, the peer that asked for it. Denying that peer must not leave it a way in through another host. */
  readonly askedBy?: string;
  readonly held: boolean;
  /** The root is being moved or removed, or it is a file that an editor may be about to replace. */
  readonly isChanging: boolean;
  readonly onDisk: RootOnDisk;
  readonly requireToken: boolean;
  readonly servesWebdav: boolean;
  /** The recipient's public keys, in base64. */
  readonly sshKeys: readonly string[];
}

/** Whether the disk shows that the share's path no longer leads to the folder that was shared. */
export function isOffDisk({ onDisk: { state } }: LiveShare): boolean {
  return state === 'away' || state === 'outage' || state === 'replaced' || state === 'other-disk';
}

function lookUpFailed(cause: unknown): never {
  throw new SidecarError(503, 'database_unavailable', 'The share cannot be looked up just now.', { cause });
}

/** The shares in use, loaded on demand and dropped as soon as they change on any replica. `null` is one that has ended. */
export class LiveShares {
  readonly #context: Context;
  readonly #shares = new BoundedMap<string, LiveShare | null>(MAX_CACHED_SHARES);
  readonly #idsBySecret = new BoundedMap<string, string>(MAX_CACHED_SHARES);
  readonly #listeners: ((id: string | undefined) => void)[] = [];
  #changeCount = 0;
  /** The value of `#changeCount` at which no share was found paused. It saves each load a query. */
  #nonePausedAt: number | undefined;

  constructor(context: Context) {
    this.#context = context;
    context.db.events.on(SENT_TOPIC, (id) => this.#drop(id === ALL_SHARES ? undefined : id));
    context.db.events.on(PAUSE_TOPIC, (id) => this.#drop(id));
    context.settings.onChange(() => this.#drop(undefined));
  }

  /** Returns undefined if the cache cannot answer, and `load` must be called. */
  peek(id: string): LiveShare | null | undefined {
    const share = this.#context.db.events.current ? this.#shares.get(id) : undefined;
    // The disk is asked each time, because the file event for a replaced folder could arrive after the request.
    return share && 'isUnchanged' in share.onDisk && share.onDisk.isUnchanged?.() === false ? undefined : share;
  }

  async load(id: string): Promise<LiveShare | null> {
    const known = this.peek(id);
    if (known !== undefined) return known;
    const giveUp = performance.now() + PAUSE_WAIT_MS;
    for (let isReviewed = false; ; ) {
      const changeCount = this.#changeCount;
      // The pause is read before the row, because a write updates the row before it ends the pause.
      const paused = await this.#isPaused(id);
      const row = await this.#find('id', id);
      const share = row && LIVE_STATES.includes(row.state) ? await this.#describe(row, paused) : null;
      const isOutdated = changeCount !== this.#changeCount;
      const isUnrecorded = share?.onDisk.state === 'unrecorded' && !isReviewed;
      if (!row || !share || !(share.isChanging || isOffDisk(share) || isUnrecorded)) {
        // A row that was read while a change committed may be stale. It serves this earlier request, but is not cached.
        if (row && !isOutdated && this.#context.db.events.current) this.#shares.set(id, share);
        return share;
      }
      // A write that began after the pause was looked up may be what has taken the folder away.
      const waits = paused || (isOutdated && isOffDisk(share));
      if (waits ? performance.now() > giveUp : isReviewed) return share;
      const review = row.missingSince === null ? reviewOnDisk : reviewMissing;
      await (waits ? sleep(PAUSE_POLL_MS) : review(this.#context, row).catch(() => {}));
      isReviewed = !waits;
    }
  }

  /** This also finds a share that has ended, so that an old secret is not throttled as a guess. */
  async idOfSecret(secret: string): Promise<string | undefined> {
    const id =
      this.#idsBySecret.get(secret) ?? (await this.#find('secretHash', this.#context.masterKey.hash(secret)))?.id;
    if (id !== undefined) this.#idsBySecret.set(secret, id);
    return id;
  }

  async idOfKey(key: string): Promise<string | undefined> {
    return /^\w{1,64}$/.test(key) ? (await this.#find('key', key))?.id : undefined;
  }

  onChange(listener: (id: string | undefined) => void): void {
    this.#listeners.push(listener);
  }

  #drop(id: string | undefined): void {
    this.#changeCount++;
    if (id === undefined) this.#shares.clear();
    else this.#shares.delete(id);
    for (const listener of this.#listeners) listener(id);
  }

  async #isPaused(id: string): Promise<boolean> {
    const { db } = this.#context;
    const changeCount = this.#changeCount;
    if (this.#nonePausedAt === changeCount && db.events.current) return false;
    const paused = await pausedShares(db.sql).catch(lookUpFailed);
    if (paused.length === 0) this.#nonePausedAt = changeCount;
    return paused.includes(id);
  }

  #find(by: 'id' | 'key' | 'secretHash', value: string): Promise<SentShareRow | undefined> {
    return findSent(this.#context.db.sql, by, value).catch(lookUpFailed);
  }

  async #describe(row: SentShareRow, paused: boolean): Promise<LiveShare> {
    const { store, users } = this.#context;
    const { id, key, user, peer, shareWith, name } = row;
    // This may be a mistake in the configuration, so it is not a 401, for which a peer may delete its share.
    if (!store.admits(user))
      throw new SidecarError(503, 'owner_unavailable', "The share's owner has no home at present.");
    const location = locationOf(row);
    const parent = row.parentId === null ? undefined : await this.#find('id', row.parentId);
    const role = await users.roleIn(location.space, user);
    const protocols = protocolsOf(row);
    const held = row.held === 1 || row.heldFor !== null || role === undefined;
    return {
      grant: {
        id,
        key,
        user,
        peer,
        shareWith,
        name,
        location,
        protocols,
        isFolder: row.isFolder === 1,
        writable: row.write === 1 && role === 'member' && !store.isReadOnly(user),
        viewOnly: row.viewOnly === 1,
        quota: (parent ?? row).quota ?? undefined,
        expiresAt: row.expiresAt ?? undefined,
      },
      server: serverOf(row),
      askedBy: parent?.peer,
      held,
      isChanging: paused || row.missingSince !== null,
      onDisk: held ? { state: 'unknown' } : await rootOnDisk(this.#context, row),
      requireToken: row.requireToken === 1,
      servesWebdav: protocols.includes('webdav') || protocols.includes('datatx'),
      sshKeys: JSON.parse(row.sshKeys) as string[],
    };
  }
}
