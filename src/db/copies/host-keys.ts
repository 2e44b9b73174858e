import type { Sql } from '../database.ts';

/** The stored key, which is `sealedKey` only if there was none. Replicas that start together end up with the same. */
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
