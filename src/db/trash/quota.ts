import type { Expression } from 'kysely';
import type { Sql } from '../database.ts';

/** A share's id, or for a reshare that of its original, whose quota could otherwise be got round by sharing on. */
export function originalOf(sql: Sql, shareId: string): Expression<string> {
  return sql
    .selectFrom('sentShares as share')
    .select((row) => row.fn.coalesce('share.parentId', 'share.id').as('id'))
    .where('share.id', '=', shareId)
    .$asScalar();
}

/** Counts `bytes` against a share's quota, unless that would exceed it by more than `credit`. */
export async function chargeQuota(sql: Sql, shareId: string, bytes: number, credit: number): Promise<boolean> {
  const { numUpdatedRows } = await sql
    .updateTable('sentShares')
    .set((row) => ({ quotaUsed: row('quotaUsed', '+', bytes) }))
    .where('id', '=', originalOf(sql, shareId))
    .where((row) =>
      row.or([row('quota', 'is', null), row(row('quotaUsed', '+', bytes - credit), '<=', row.ref('quota'))]),
    )
    .executeTakeFirst();
  return numUpdatedRows > 0n;
}

export async function refundQuota(sql: Sql, shareId: string, bytes: number): Promise<void> {
  await sql
    .updateTable('sentShares')
    .set((row) => ({
      quotaUsed: row
        .case()
        .when('quotaUsed', '>', bytes)
        .then(row('quotaUsed', '-', bytes))
        .else(0)
        .end(),
    }))
    .where('id', '=', originalOf(sql, shareId))
    .where('quotaUsed', '>', 0)
    .execute();
}

export async function quotaUsed(sql: Sql, shareId: string): Promise<number> {
  const row = await sql
    .selectFrom('sentShares')
    .select('quotaUsed')
    .where('id', '=', originalOf(sql, shareId))
    .executeTakeFirst();
  return row?.quotaUsed ?? 0;
}
