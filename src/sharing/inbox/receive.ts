import { randomUUID } from 'node:crypto';
import { findReceived, insertReceived, updateReceived } from '../../db/sharing/received.ts';
import { serverText } from '../../db/sharing/server-column.ts';
import { flagOf, type InboxEntryRow, type ReceivedShareRow } from '../../db/sharing/tables.ts';
import { messageOf } from '../../lib/errors.ts';
import { formatAddress } from '../../ocm/address.ts';
import { anyHostPattern } from '../../ocm/host-pattern.ts';
import { invalidField, type Json } from '../../ocm/message.ts';
import { type Share, secretOf } from '../../ocm/share.ts';
import { type Change, changing } from '../change.ts';
import type { Context, Origin } from '../context.ts';
import { acceptEntry } from './answers.ts';
import { ensureEntry } from './entries.ts';
import { withEarlyNotices } from './notices.ts';
import { PendingLimits } from './pending-limits.ts';
import { recipientsOf } from './recipients.ts';
import { fingerprintOf, readSummary, stateOf, summaryOf, viewOf } from './share-row.ts';
import type { ReceivedShare } from './types.ts';

export type NewShareListener = (user: string, share: ReceivedShare) => void;

/** Stores incoming shares, live or replayed. The caller has already authenticated their sender. */
export class Reception {
  readonly listeners: NewShareListener[] = [];
  readonly #context: Context;
  readonly #limits: PendingLimits;

  constructor(context: Context) {
    this.#context = context;
    this.#limits = new PendingLimits(context);
  }

  /** Returns the share's row, and whether it is new. A repeat changes nothing. */
  async receive(sent: Share, origin: Origin): Promise<{ row: ReceivedShareRow; isNew: boolean }> {
    const { db, peers, masterKey } = this.#context;
    if (sent.shareWith.host !== peers.self.host)
      throw invalidField('shareWith', `must be an address on ${peers.self.host}`);
    const fingerprint = fingerprintOf(masterKey, sent);
    const known = await findReceived(db.sql, 'fingerprint', fingerprint);
    if (known) {
      if (origin.journalId !== undefined && !known.numbered) await updateReceived(db.sql, known.id, { numbered: 1 });
      return { row: known, isNew: false };
    }

    const admitted = await peers.admit(sent, origin.signed);
    const { name, members, withContact } = await recipientsOf(this.#context, admitted);
    const share = await this.#withUsableSsh({ ...admitted, shareWith: { ...admitted.shareWith, id: name } });
    const fresh = this.#rowOf(share, origin, fingerprint, secretOf(sent) ?? sent.code);
    return changing(db, async (tx) => {
      const raced = await findReceived(tx.sql, 'fingerprint', fingerprint);
      if (raced) return { row: raced, isNew: false };
      const row = await withEarlyNotices(tx, fresh);
      if (row.state === 'live') await this.#limits.check(tx, row);
      await insertReceived(tx.sql, row);
      const { id, peer, owner, recipient, shareType } = row;
      tx.afterCommit(() =>
        this.#context.audit('share.received', { share: id, peer, owner, recipient, shareType, signed: origin.signed }),
      );
      for (const user of members) await this.#offerTo(tx, row, user, withContact.has(user));
      return { row, isNew: true };
    });
  }

  /** Builds the body of the 201 reply to `POST /shares`. */
  async replyFor(row: ReceivedShareRow): Promise<Json> {
    const { users } = this.#context;
    if (row.shareType === 'group') return { recipientDisplayName: row.recipient };
    const overSsh = row.state === 'live' && readSummary(row).protocols.includes('ssh');
    const keys = overSsh ? await users.sshKeys.list(row.recipient) : undefined;
    const { name } = await users.profile(row.recipient);
    const publicKeys = keys?.map((key) => key.publicKey);
    // Earlier drafts call the same list `recipientPublicKey`.
    return { recipientDisplayName: name, recipientPublicKeys: publicKeys, recipientPublicKey: publicKeys };
  }

  /**
   * Drops the SSH protocol if we have no key to give, or if a key would bypass a rule. Refuses a share that has no
   * other.
   */
  async #withUsableSsh(share: Share): Promise<Share> {
    if (!share.ssh) return share;
    let obstacle: string | undefined;
    if (share.shareType === 'group') obstacle = "a member's SSH key would outlast their place in the group";
    else if (share.requirements.includes('must-use-mfa')) obstacle = 'an SSH key is no second factor';
    else if ((await this.#context.users.sshKeys.list(share.shareWith.id)).length === 0)
      obstacle = 'the recipient has registered no SSH key';
    if (obstacle === undefined) return share;
    if (share.webdav || share.webapp) return { ...share, ssh: undefined };
    throw invalidField('protocol.ssh', `is the only protocol offered, and ${obstacle}`);
  }

  #rowOf(share: Share, origin: Origin, fingerprint: string, secret: string | undefined): ReceivedShareRow {
    const { masterKey } = this.#context;
    const permissions: readonly string[] | undefined = (share.webdav ?? share.webapp)?.permissions;
    return {
      id: randomUUID(),
      fingerprint,
      peer: share.owner.host,
      server: serverText(share.owner),
      providerId: share.providerId,
      owner: formatAddress(share.owner),
      shareType: share.shareType,
      recipient: share.shareWith.id,
      secretHash: secret === undefined ? null : masterKey.hash(secret),
      offer: masterKey.seal(JSON.stringify(share)),
      summary: JSON.stringify(summaryOf(share)),
      state: 'live',
      reason: null,
      signed: flagOf(origin.signed),
      numbered: flagOf(origin.journalId !== undefined),
      changeId: 0,
      write: flagOf(permissions?.includes('write') ?? true),
      reshare: flagOf(permissions?.includes('share')),
      taken: 0,
      answered: 0,
      expiresAt: share.expiresAt ?? null,
      createdAt: Date.now(),
      endedAt: null,
    };
  }

  async #offerTo(tx: Change, row: ReceivedShareRow, user: string, fromContact: boolean): Promise<void> {
    const { settings, log } = this.#context;
    let entry: InboxEntryRow = await ensureEntry(tx.sql, row, user);
    if (stateOf(row, entry) !== 'pending') return;
    const { acceptFrom, acceptFromContacts } = settings.current.peers;
    const isTrusted = (fromContact && acceptFromContacts) || anyHostPattern(acceptFrom)(row.peer);
    if (row.signed && isTrusted) entry = await acceptEntry(this.#context, tx, entry);
    const share = viewOf(row, entry, new Set(fromContact ? [row.owner] : []));
    tx.afterCommit(() => {
      try {
        for (const listener of this.listeners) listener(user, share);
      } catch (error) {
        log.warn({ share: row.id, reason: messageOf(error) }, 'could not tell of a new share');
      }
    });
  }
}
