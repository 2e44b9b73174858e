import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import { forgetSeen, readCursor, seenDigest, wantReplay, writeSeen } from '../../db/sharing/cursors.ts';
import type { Channel } from '../../db/sharing/messages.ts';
import { findReceived, forgetChangesAbove, liveFrom } from '../../db/sharing/received.ts';
import type { SeenRow } from '../../db/sharing/tables.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Server } from '../../ocm/address.ts';
import { parseInviteAcceptance } from '../../ocm/invite.ts';
import { invalidField, type Json } from '../../ocm/message.ts';
import { parseNotification } from '../../ocm/parse-notification.ts';
import { parseShare } from '../../ocm/parse-share.ts';
import { changing } from '../change.ts';
import type { Context, Origin } from '../context.ts';
import { endIfGone, endReceived } from '../inbox/notices.ts';
import type { Reception } from '../inbox/receive.ts';
import { fingerprintOf } from '../inbox/share-row.ts';
import { applyNotification } from '../notifications.ts';
import type { MessageType } from '../outbox/types.ts';
import type { SyncReport } from '../types.ts';
import { digestOf, moveCursor } from './numbers.ts';
import { type Bounds, type Entry, isCompacted, readJournal } from './read.ts';

/** Message types are replayed in this order, because a share may need its contact, and a notification its share. */
const ORDER = ['invite-accepted', 'share', 'notification'] as const;

interface Parsed {
  readonly content: object;
  /** Resolves to false if the message had been applied before. */
  apply(origin: Origin): Promise<unknown>;
}

/** Whether the message itself is at fault, and can be skipped. Any other error ends the replay, which is retried. */
function isRefusal(error: unknown): error is SidecarError {
  return error instanceof SidecarError && (error.status < 500 || error.status === 501);
}

/**
 * One reading of a peer's journal. It normally starts at our cursors. A full replay starts at 0, and then removes the
 * orphans: the shares and contacts from this peer that its journal does not hold.
 */
export class Replay {
  readonly #context: Context;
  readonly #reception: Reception;
  readonly #server: Server;
  readonly #full: boolean;
  readonly #bounds: Bounds;
  readonly #counts = { entries: 0, applied: 0, refused: 0, orphans: 0 };
  readonly #fingerprints = new Set<string>();
  readonly #inviteTokens: string[] = [];
  /** The message types with an entry that we could not parse. We remove no orphans of these: it may be their entry. */
  readonly #unreadable = new Set<MessageType>();

  constructor(context: Context, reception: Reception, server: Server, options: Bounds & { full: boolean }) {
    this.#context = context;
    this.#reception = reception;
    this.#server = server;
    this.#full = options.full;
    this.#bounds = options;
  }

  async run(): Promise<SyncReport> {
    const { db, contacts } = this.#context;
    const peer = this.#server.host;
    const startedAt = Date.now();
    // List the shares first. One that arrives during the replay may be missing from what we read, but is no orphan.
    const held = this.#full ? await liveFrom(db.sql, peer) : [];
    for (const type of ORDER) await this.#replayChannel({ peer, type });

    if (this.#full && !this.#unreadable.has('share')) {
      for (const share of held) if (!this.#fingerprints.has(share.fingerprint)) await this.#removeOrphan(share.id);
    }
    if (this.#full && !this.#unreadable.has('invite-accepted')) {
      this.#counts.orphans += await contacts.removeOrphans(peer, this.#inviteTokens, startedAt);
    }
    return { peer, ...this.#counts };
  }

  async #replayChannel(channel: Channel): Promise<void> {
    const { db } = this.#context;
    const cursor = await readCursor(db.sql, channel);
    const entries = await readJournal(this.#context, this.#server, channel.type, this.#full ? 0 : cursor, this.#bounds);
    this.#counts.entries += entries.length;
    const last = entries.at(-1)?.journalId ?? (this.#full ? 0 : cursor);
    const rewound = last < cursor;
    if (rewound && channel.type === 'notification') await forgetChangesAbove(db.sql, channel.peer, last);

    const unwritten: SeenRow[] = [];
    let wantsFull = false;
    for (const entry of entries) {
      this.#bounds.signal.throwIfAborted();
      const known = await seenDigest(db.sql, channel, entry.journalId);
      // An erased notification that we never saw may have been an unshare. Only a full replay can find that out.
      if (isCompacted(entry)) wantsFull ||= channel.type === 'notification' && known === undefined;
      else {
        const digest = await this.#replayEntry(channel.type, entry, known, cursor);
        const seen =
          digest === undefined || digest === known ? undefined : { ...channel, journalId: entry.journalId, digest };
        wantsFull ||= seen !== undefined && known !== undefined;
        // A repeated share is recognised by its own row, so the numbers of shares can be written together at the end.
        if (seen && channel.type === 'share') unwritten.push(seen);
        else if (seen) await writeSeen(db.sql, seen);
      }
      await yieldToEventLoop();
    }

    if (entries.length === 0 && !rewound) return;
    await changing(db, async ({ sql }) => {
      for (const seen of unwritten) await writeSeen(sql, seen);
      if (wantsFull && !this.#full) await wantReplay(sql, channel.peer, true);
      if (rewound) await forgetSeen(sql, channel, last, cursor);
      await moveCursor(sql, channel, rewound ? last : Math.max(last, await readCursor(sql, channel)));
    });
  }

  /** Applies one entry. Returns the message's digest, or undefined if it was refused or skipped. */
  async #replayEntry(
    type: MessageType,
    entry: Entry,
    known: string | undefined,
    cursor: number,
  ): Promise<string | undefined> {
    const { journalId } = entry;
    let parsed: Parsed | undefined;
    try {
      parsed = this.#parse(type, entry.message);
      const digest = digestOf(this.#context.masterKey, parsed.content);
      // Skip a message that we have seen. That includes shares, since an ended share's row may have been pruned.
      if (known === digest) return known;
      // Skip entries behind the cursor, except shares: one that was refused may pass now, and a repeat changes nothing.
      if (known === undefined && journalId <= cursor && type !== 'share') return undefined;
      const reused = known !== undefined;
      if ((await parsed.apply({ server: this.#server, signed: true, journalId, reused })) !== false)
        this.#counts.applied++;
      return digest;
    } catch (error) {
      if (!isRefusal(error)) throw error;
      // We cannot hold a share of an unsupported type (501), so such an entry does not prevent removing orphans.
      if (!parsed && error.status !== 501) this.#unreadable.add(type);
      this.#counts.refused++;
      this.#context.log.debug(
        { peer: this.#server.host, type, journalId, reason: error.message },
        'journal entry refused',
      );
      return undefined;
    }
  }

  #parse(type: MessageType, message: Json): Parsed {
    const context = this.#context;
    if (type === 'notification') {
      const notification = parseNotification(message);
      return { content: notification, apply: (origin) => applyNotification(context, notification, origin) };
    }
    if (type === 'share') {
      const share = parseShare(message);
      this.#checkOwn(share.owner, 'owner');
      this.#fingerprints.add(fingerprintOf(context.masterKey, share));
      return { content: share, apply: async (origin) => (await this.#reception.receive(share, origin)).isNew };
    }
    const acceptance = parseInviteAcceptance(message);
    this.#checkOwn(acceptance.recipientProvider, 'recipientProvider');
    this.#inviteTokens.push(acceptance.token);
    return { content: acceptance, apply: () => context.contacts.invited(acceptance, { journaled: true }) };
  }

  #checkOwn(speaker: Server, field: string): void {
    if (speaker.host !== this.#server.host) throw invalidField(field, 'must be on the server whose journal it is');
  }

  async #removeOrphan(id: string): Promise<void> {
    const context = this.#context;
    const reason = `The journal of ${this.#server.host} no longer holds it.`;
    const row = await findReceived(context.db.sql, 'id', id);
    this.#bounds.signal.throwIfAborted();
    if (!row) return;
    // A share without a journal number may predate the peer's journal, so it is ended only if it no longer opens.
    const ended = row.numbered
      ? changing(context.db, (tx) => endReceived(context, tx, id, reason))
      : endIfGone(context, row, reason);
    if (await ended) this.#counts.orphans++;
    await yieldToEventLoop();
  }
}
