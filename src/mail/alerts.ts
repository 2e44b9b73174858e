import type { Transaction } from '../db/database.ts';
import type { Runtime } from '../db/runtime.ts';
import { takeUnmailedAlerts } from '../db/users/alerts.ts';
import { ALERT_TOPIC, describeAlert } from '../users/alerts.ts';
import { alertMail, type MailMessage } from './templates.ts';

const POLL_MS = 60_000;
/** Older alerts are not mailed, so that switching mail on does not send a backlog. */
const MAX_AGE_MS = 86_400_000;

/** Puts each new alert into the mail queue, once. */
export function startMailingAlerts(
  { settings, db, jobs }: Runtime,
  queue: (user: string, message: MailMessage, tx: Transaction) => Promise<void>,
): void {
  const job = jobs.every('the mail about alerts', POLL_MS, () =>
    db.transaction(async (tx) => {
      for (const row of await takeUnmailedAlerts(tx.sql)) {
        // A new share has its own mail, which says more about the sender than the alert does.
        if (row.kind === 'new-share' || row.dismissed === 1 || Date.now() - row.createdAt > MAX_AGE_MS) continue;
        const message = alertMail(describeAlert(row), settings.current.publicUrl);
        await queue(row.user, message, tx);
      }
    }),
  );
  db.events.on(ALERT_TOPIC, () => job.wake());
}
