import type { Sql } from './database.ts';

/** The names of the single values in the `installation` table, other than the schema's version. */
type ValueName = 'keyFingerprint' | 'clock' | 'publicUrl' | 'inheritedKeys' | 'acme' | 'checkedAt';

export async function readValue(sql: Sql, name: ValueName): Promise<string | undefined> {
  return (await sql.selectFrom('installation').select('value').where('name', '=', name).executeTakeFirst())?.value;
}

export async function writeValue(sql: Sql, name: ValueName, value: string): Promise<void> {
  await sql
    .insertInto('installation')
    .values({ name, value })
    .onConflict((conflict) => conflict.column('name').doUpdateSet({ value }))
    .execute();
}
