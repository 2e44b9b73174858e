import type { Sql } from '../database.ts';
import type { SshKeyRow } from './tables.ts';

export function listSshKeys(sql: Sql, user: string): Promise<SshKeyRow[]> {
  return sql.selectFrom('userSshKeys').selectAll().where('user', '=', user).orderBy('createdAt').execute();
}

export async function insertSshKey(sql: Sql, row: SshKeyRow): Promise<void> {
  await sql.insertInto('userSshKeys').values(row).execute();
}

export function takeSshKey(sql: Sql, user: string, idOrFingerprint: string): Promise<SshKeyRow | undefined> {
  return sql
    .deleteFrom('userSshKeys')
    .where('user', '=', user)
    .where((where) => where('id', '=', idOrFingerprint).or('fingerprint', '=', idOrFingerprint))
    .returningAll()
    .executeTakeFirst();
}
