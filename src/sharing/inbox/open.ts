import { isSafeSegment } from '../../dav/path.ts';
import { findEntry, findReceived, RECEIVED_TOPIC } from '../../db/sharing/received.ts';
import type { InboxEntryRow, ReceivedShareRow } from '../../db/sharing/tables.ts';
import { BoundedMap } from '../../lib/bounded-map.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Identity } from '../../users/index.ts';
import type { Context } from '../context.ts';
import { offerOf, stateOf, viewOf } from './share-row.ts';
import type { OpenShare, Recipient } from './types.ts';

const MAX_CACHED = 10_000;

interface Loaded {
  readonly row: ReceivedShareRow;
  readonly entry: InboxEntryRow;
  /** Undefined unless the share is accepted and live. */
  readonly share?: OpenShare;
}

export function isFor(row: ReceivedShareRow, { user, groups }: Recipient): boolean {
  return row.shareType === 'user' ? row.recipient === user : groups.includes(row.recipient);
}

/**
 * Decides whether a user may open a received share. Rows are cached until any replica announces a change. Group
 * membership, expiry, policy and the second factor are checked on every request.
 */
export class ShareOpener {
  readonly #context: Context;
  readonly #cached = new BoundedMap<string, Loaded>(MAX_CACHED);
  #changeCount = 0;

  constructor(context: Context) {
    this.#context = context;
    context.db.events.on(RECEIVED_TOPIC, (id) => {
      this.#changeCount++;
      for (const [key, { row }] of this.#cached) if (!id || row.id === id) this.#cached.delete(key);
    });
  }

  async open(identity: Identity, by: 'shareId' | 'folderKey', value: string): Promise<OpenShare> {
    const { db, peers, audit } = this.#context;
    const { user } = identity;
    const key = `${user}/${by}/${value}`;
    const loaded = (db.events.current && this.#cached.get(key)) || (await this.#load(key, user, by, value));
    if (!loaded || !isFor(loaded.row, identity))
      throw new SidecarError(404, 'no_such_share', 'You have no share of that name.');
    const { row, entry, share } = loaded;
    const state = stateOf(row, entry);
    if (state !== 'accepted' || !share) {
      const hint = state === 'pending' ? 'Accept it first.' : undefined;
      throw new SidecarError(404, 'share_not_open', `This share is ${state}.`, { hint });
    }
    peers.policy.check(row.peer);
    if (share.requireMfa && !identity.mfa) {
      audit('policy.refused', { rule: 'must-use-mfa', share: row.id, user });
      throw new SidecarError(403, 'mfa_required', 'This share opens only after a second factor.', {
        hint: 'Sign in with your second factor, or use an app password that was made for such shares.',
      });
    }
    return share;
  }

  async #load(key: string, user: string, by: 'shareId' | 'folderKey', value: string): Promise<Loaded | undefined> {
    const { db, masterKey } = this.#context;
    const changeCount = this.#changeCount;
    const entry = isSafeSegment(value) ? await findEntry(db.sql, user, by, value) : undefined;
    const row = entry && (await findReceived(db.sql, 'id', entry.shareId));
    if (!entry || !row) return undefined;
    const offer = stateOf(row, entry) === 'accepted' ? offerOf(masterKey, row) : undefined;
    const loaded = { row, entry, share: offer && { ...viewOf(row, entry, new Set()), offer } };
    // Do not cache rows that were read while a change committed, since they may already be out of date.
    if (offer && changeCount === this.#changeCount && db.events.current) this.#cached.set(key, loaded);
    return loaded;
  }
}
