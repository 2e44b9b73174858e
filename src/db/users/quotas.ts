import type { Transaction } from '../database.ts';

export async function takeQuota(tx: Transaction, name: string, limit: number, windowSeconds: number): Promise<boolean> {
  await tx.lock(`quota ${name}`);
  const now = Date.now();
  const live = tx.sql.selectFrom('quotas').selectAll().where('name', '=', name).where('expiresAt', '>', now);
  const { used = 0, expiresAt = now + windowSeconds * 1000 } = (await live.executeTakeFirst()) ?? {};
  if (used >= limit) return false;
  const row = { name, used: used + 1, expiresAt };
  await tx.sql
    .insertInto('quotas')
    .values(row)
    .onConflict((conflict) => conflict.column('name').doUpdateSet(row))
    .execute();
  return true;
}
