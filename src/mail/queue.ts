import { randomUUID } from 'node:crypto';
import type { Transaction } from '../db/database.ts';
import { deleteMail, deleteMailsBefore, dueMails, findMail, insertMail, updateMail } from '../db/mails.ts';
import type { Runtime } from '../db/runtime.ts';
import type { MailRow } from '../db/tables.ts';
import { messageOf } from '../lib/errors.ts';
import { backoffMs } from '../lib/jobs/index.ts';
import { isFinalRefusal, MAX_CONNECTIONS, type Smtp } from './smtp.ts';
import type { MailMessage } from './templates.ts';

const TOPIC = 'mail';
const POLL_MS = 1000;
const BATCH = 200;
const HOUR_MS = 3_600_000;
const GIVE_UP_MS = 72 * HOUR_MS;
const KEEP_MS = 7 * 24 * HOUR_MS;
const MAX_ERROR_LENGTH = 300;

export type NewMail = Pick<MailRow, 'user' | 'kind'> & { readonly message: MailMessage };

/** Gives the address to send to, or undefined if the mail is to be dropped. */
type Addressing = (mail: MailRow) => Promise<string | undefined>;

export async function queueMail({ masterKey }: Runtime, tx: Transaction, { message, ...mail }: NewMail): Promise<void> {
  const fresh = { id: randomUUID(), attempts: 0, dueAt: 0, lastError: null, createdAt: Date.now() };
  await insertMail(tx.sql, { ...mail, ...fresh, message: masterKey.seal(JSON.stringify(message)) });
  tx.announce(TOPIC, '');
}

/** Sends the queued mails, and tries each again until the server takes it or refuses it for good. */
export function startSending({ db, jobs, log, masterKey }: Runtime, smtp: Smtp, addressOf: Addressing): void {
  async function send(id: string): Promise<void> {
    const mail = await findMail(db.sql, id);
    if (!mail?.message || mail.dueAt > jobs.clock.now()) return;
    const to = await addressOf(mail);
    try {
      if (to) await smtp.send(to, JSON.parse(masterKey.open(mail.message)) as MailMessage);
    } catch (error) {
      const final = isFinalRefusal(error) || Date.now() - mail.createdAt > GIVE_UP_MS;
      const level = final || mail.attempts === 0 ? 'warn' : 'debug';
      log[level]({ err: error, user: mail.user }, final ? 'gave up on a mail' : 'a mail waits');
      return updateMail(db.sql, id, {
        message: final ? null : mail.message,
        attempts: mail.attempts + 1,
        dueAt: jobs.clock.now() + backoffMs(mail.attempts + 1),
        lastError: messageOf(error).slice(0, MAX_ERROR_LENGTH),
      });
    }
    await deleteMail(db.sql, id);
  }

  const queue = jobs.queue('sending mail', {
    pollMs: POLL_MS,
    concurrency: MAX_CONNECTIONS,
    due: () => dueMails(db.sql, jobs.clock.now(), BATCH),
    nameOf: ({ id }) => `mail ${id}`,
    run: ({ id }) => send(id),
  });
  db.events.on(TOPIC, queue.wake);
  jobs.every('deleting old mail', HOUR_MS, () => deleteMailsBefore(db.sql, Date.now() - KEEP_MS));
}
