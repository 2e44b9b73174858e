import { inBatches } from '../../db/batches.ts';
import { listWaiting, queueMessages, releaseWaitingShares } from '../../db/sharing/messages.ts';
import { findSent, listSent, releaseHeld } from '../../db/sharing/sent.ts';
import type { SentShareRow } from '../../db/sharing/tables.ts';
import { PROJECT_PREFIX } from '../../files/space.ts';
import { SidecarError } from '../../lib/errors.ts';
import { SharedSet } from '../../lib/workers/shared-set.ts';
import { changing } from '../change.ts';
import { type Context, isId } from '../context.ts';
import { createAccess, type Keys } from './access.ts';
import { checkSameOptions, type Draft, draftShare, storeShare, twinOf } from './create.ts';
import { endShare } from './end.ts';
import { groupAddresses } from './federation.ts';
import { checkPointing, pointShare } from './hold.ts';
import { checkRootsBelow } from './missing.ts';
import { checkWritable } from './options.ts';
import { shareSettled } from './replies.ts';
import { locationOf } from './roots.ts';
import { ALL_SHARES, noSuchShare, SENT_TOPIC, viewOf } from './share-row.ts';
import { suggestPaths } from './suggest.ts';
import { transferShares } from './transfer.ts';
import { type Created, MAX_RECIPIENTS, type NewShare, type SentShare, type SentShares } from './types.ts';
import { updateShare } from './update.ts';

const MAX_LISTED = 100_000;
const CREATED_AT_ONCE = 8;

export function createSent(context: Context, keys: Keys): SentShares {
  const { db, outbox, store, users, folderEtags, audit, log } = context;
  /** The maker of these shares is still waiting for the command to return, so a refusal needs no alert. */
  const awaited = new SharedSet(context.workers, 'awaited shares');
  outbox.onSettled('share', (tx, { shareId = '' }, answer) =>
    shareSettled(context, tx, shareId, answer, awaited.has(shareId)),
  );

  async function find(id: string, user: string | undefined): Promise<SentShareRow> {
    const row = isId(id) ? await findSent(db.sql, 'id', id) : undefined;
    if (row && (user === undefined || (await manages(user, row)))) return row;
    throw noSuchShare(id);
  }

  /** Members manage all the shares of a project folder and readers their own. Whoever has left it manages none. */
  async function manages(user: string, { user: maker, space }: SentShareRow): Promise<boolean> {
    if (!space.startsWith(PROJECT_PREFIX)) return maker === user;
    const role = await users.roleIn(space, user);
    return role === 'member' || (role === 'reader' && maker === user);
  }

  folderEtags.onMissing(({ space, path }) => checkRootsBelow(context, { space: space.id, path }));

  async function managedBy(user: string): Promise<string[]> {
    return (await users.spacesOf(user)).filter(({ role }) => role === 'member').map(({ id }) => id);
  }

  /** Adds what the row does not hold: the latest use, and why a queued share waits. */
  async function views(rows: SentShareRow[]): Promise<SentShare[]> {
    const queued = rows.filter((row) => row.state === 'queued').map((row) => row.id);
    const waits = new Map<string, Pick<SentShare, 'reason' | 'waitingSince'>>();
    for (const queues of inBatches(queued)) {
      for (const row of await listWaiting(db.sql, { queues }, MAX_LISTED)) {
        const reason = row.lastError ?? row.channelError ?? undefined;
        if (row.type === 'share')
          waits.set(row.lane, { reason, waitingSince: row.channelFailingSince ?? row.failingSince ?? undefined });
      }
    }
    const usedAt = await keys.usage.unwritten(rows.map(({ id }) => id));
    return rows.map((row, index) => ({
      ...viewOf({ ...row, lastUsedAt: usedAt[index] || row.lastUsedAt }),
      ...waits.get(row.id),
    }));
  }

  async function get(id: string, user: string | undefined): Promise<SentShare> {
    const [share] = await views([await find(id, user)]);
    return share as SentShare;
  }

  async function create(wanted: NewShare): Promise<SentShare> {
    const draft = await draftShare(context, wanted);
    const share = await awaited.during(draft.row.id, () => send(draft));
    if (share.state === 'failed') {
      const hint = `If that does not explain it, check the address, and whether ${share.peer} needs an invite first (\`invite create\`).`;
      throw new SidecarError(
        422,
        'share_refused',
        `${share.path} was not shared with ${share.shareWith}. ${share.reason}`,
        { hint },
      );
    }
    if (share.isFolder)
      folderEtags.survey({ space: store.spaces.open(share.location.space, share.user), path: wanted.path });
    return share;
  }

  async function send(draft: Draft): Promise<SentShare> {
    const { id, messageId } = await changing(db, async (tx) => {
      const twin = await twinOf(tx, draft.row);
      if (!twin) return { id: draft.row.id, messageId: await storeShare(context, tx, draft) };
      checkSameOptions(twin, draft.row);
      return { id: twin.id, messageId: (await queueMessages(tx.sql, twin.id))[0]?.id };
    });
    if (messageId !== undefined) await outbox.deliver(messageId);
    return get(id, undefined);
  }

  async function createMany(wanted: Omit<NewShare, 'shareWith'>, recipients: readonly string[]): Promise<Created[]> {
    if (recipients.length > MAX_RECIPIENTS)
      throw new SidecarError(400, 'bad_request', `At most ${MAX_RECIPIENTS} recipients can be given at once.`);
    return createEach(wanted, recipients);
  }

  async function createEach(wanted: Omit<NewShare, 'shareWith'>, recipients: readonly string[]): Promise<Created[]> {
    const results: Created[] = [];
    const queue = [...new Set(recipients)].entries();
    const work = async (): Promise<void> => {
      for (const [index, shareWith] of queue) {
        results[index] = await create({ ...wanted, shareWith }).catch((error: unknown) => {
          if (error instanceof SidecarError) return { shareWith, error };
          throw error;
        });
      }
    };
    await Promise.all(Array.from({ length: CREATED_AT_ONCE }, work));
    return results;
  }

  return {
    ...createAccess(context, keys),
    create,
    createMany,
    createForFederation: async (wanted, federation, group) =>
      createEach({ ...wanted, group: true, federated: true }, groupAddresses(context.peers, federation, group)),
    suggestPaths: async (id, user) => suggestPaths(context, await find(id, user)),
    transfer: (leaver, heir) => transferShares(context, leaver, heir),
    get,

    async list(filter): Promise<SentShare[]> {
      const managed = filter.user === undefined ? [] : await managedBy(filter.user);
      return views(
        await listSent(db.sql, { ...filter, managed, limit: Math.min(filter.limit ?? MAX_LISTED, MAX_LISTED) }),
      );
    },

    async update(id, wanted, user): Promise<SentShare> {
      const row = await find(id, user);
      const opensForWriting = (wanted.write ?? row.write) && (wanted.path || !row.write);
      if (opensForWriting && user !== undefined && user !== row.user)
        await checkWritable(context, { user, space: row.space });
      // The path is checked first. Otherwise rights that are meant for a mistyped path would be given on the old one.
      if (wanted.path) await checkPointing(context, row, user, wanted.path);
      await updateShare(context, row, wanted);
      if (wanted.path) await pointShare(context, await find(id, user), user, wanted.path);
      return get(id, user);
    },

    async confirm(id, user): Promise<SentShare> {
      const row = await find(id, user);
      if (row.heldFor !== null) await pointShare(context, row, user);
      else if (row.held && user !== undefined)
        throw new SidecarError(403, 'held_after_restore', 'Only the operator can confirm a share after a restore.');
      return get(id, user);
    },

    rootMissing: (id) =>
      find(id, undefined)
        .then((row) => checkRootsBelow(context, locationOf(row)))
        .catch((error: unknown) => log.warn({ err: error, share: id }, "a share's missing root could not be checked")),

    async revoke(id, user): Promise<SentShare> {
      await find(id, user);
      await changing(db, async (tx) => {
        // A repeated revocation must also wait for every worker, since one may not have taken the first yet.
        if (!(await endShare(context, tx, id, 'revoked'))) tx.announce(SENT_TOPIC, id);
      });
      return get(id, user);
    },

    async release(ids): Promise<number> {
      for (const id of ids ?? []) await find(id, undefined);
      const released = await changing(db, async (tx) => {
        let count = 0;
        for (const id of ids ?? [undefined]) {
          count += await releaseHeld(tx.sql, id);
          await releaseWaitingShares(tx.sql, id);
        }
        tx.announce(SENT_TOPIC, ALL_SHARES);
        return count;
      });
      audit('shares.released', { shares: ids ?? 'all', released });
      outbox.wake();
      return released;
    },
  };
}
