import type { Sql } from './database.ts';
import type { MailRow } from './tables.ts';

export interface MailStatus {
  /** Mails that have failed, and will be tried again. */
  readonly waiting: number;
  readonly givenUp: number;
  readonly lastError: string | undefined;
}

export async function insertMail(sql: Sql, row: MailRow): Promise<void> {
  await sql.insertInto('mails').values(row).execute();
}

export function findMail(sql: Sql, id: string): Promise<MailRow | undefined> {
  return sql.selectFrom('mails').selectAll().where('id', '=', id).executeTakeFirst();
}

export function dueMails(sql: Sql, now: number, limit: number): Promise<Pick<MailRow, 'id'>[]> {
  const query = sql.selectFrom('mails').select('id').where('message', 'is not', null).where('dueAt', '<=', now);
  return query.orderBy('dueAt').orderBy('createdAt').limit(limit).execute();
}

export async function updateMail(sql: Sql, id: string, changes: Partial<MailRow>): Promise<void> {
  await sql.updateTable('mails').set(changes).where('id', '=', id).execute();
}

export async function deleteMail(sql: Sql, id: string): Promise<void> {
  await sql.deleteFrom('mails').where('id', '=', id).execute();
}

export async function deleteMailsBefore(sql: Sql, time: number): Promise<void> {
  await sql.deleteFrom('mails').where('createdAt', '<', time).execute();
}

export async function mailStatus(sql: Sql): Promise<MailStatus> {
  const failed = sql.selectFrom('mails').where('lastError', 'is not', null);
  const { all, waiting } = await failed
    .select(({ fn }) => [fn.countAll<number>().as('all'), fn.count<number>('message').as('waiting')])
    .executeTakeFirstOrThrow();
  const last = await failed.select('lastError').orderBy('dueAt', 'desc').limit(1).executeTakeFirst();
  return { waiting, givenUp: all - waiting, lastError: last?.lastError ?? undefined };
}
