import type { Sql } from '../database.ts';

/**
 * Stores `sealedKey` unless there is a key already, and returns the stored one, so that all replicas use the same key.
 */
export async function keepFirstHostKey(sql: Sql, algorithm: string, sealedKey: string): Promise<string> {
  await sql
    .insertInto('sshHostKeys')
    .values({ algorithm, sealedKey })
    .onConflict((conflict) => conflict.doNothing())
    .execute();
  const row = await sql
    .selectFrom('sshHostKeys')
    .selectAll()
    .where('algorithm', '=', algorithm)
    .executeTakeFirstOrThrow();
  return row.sealedKey;
}
