import { type Kysely, sql } from 'kysely';

/** A query can use an index with a condition only if it spells out the same condition, with no parameter. */
const INDEXES: readonly [name: string, table: string, columns: string[], condition?: string][] = [
  ['sentSharesByAge', 'sentShares', ['createdAt']],
  ['sentSharesByPeer', 'sentShares', ['peer', 'createdAt']],
  ['sentSharesHeld', 'sentShares', ['createdAt'], '"held" = 1 or "heldFor" is not null'],
  ['sentSharesBySender', 'sentShares', ['sender'], '"sender" is not null'],
  ['sentSharesBySpace', 'sentShares', ['space', 'user']],
  ['receivedSharesByExpiry', 'receivedShares', ['state', 'expiresAt'], '"expiresAt" is not null'],
  ['messagesEmptied', 'messages', ['peer', 'type', 'journalId'], '"body" is null'],
  ['messagesAcceptances', 'messages', ['user'], `"type" = 'invite-accepted'`],
  ['alertsUnmailed', 'alerts', ['mailed'], '"mailed" = 0'],
  ['alertsByAge', 'alerts', ['createdAt']],
  ['signInsByExpiry', 'signIns', ['expiresAt']],
  ['appPasswordsByExpiry', 'appPasswords', ['expiresAt']],
  ['claimedGroupsByExpiry', 'claimedGroups', ['expiresAt']],
];

/** Lets the start, the periodic jobs and the operator's lists run without reading a whole table. */
export async function up(db: Kysely<unknown>): Promise<void> {
  await db.schema.dropIndex('sentSharesSpace').execute();
  for (const [name, table, columns, condition] of INDEXES) {
    const index = db.schema.createIndex(name).on(table).columns(columns);
    await (condition ? index.where(sql.raw<boolean>(condition)) : index).execute();
  }
}
