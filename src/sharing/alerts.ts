import { deleteOldAlerts, expiringUnannounced, outdatedShareAlerts } from '../db/sharing/alerts.ts';
import { clearAlert, raiseAlert } from '../users/alerts.ts';
import type { Context } from './context.ts';
import type { Inbox } from './inbox/types.ts';

const DAY_MS = 86_400_000;
const EXPIRES_SOON_MS = 3 * DAY_MS;
const KEEP_ALERTS_MS = 90 * DAY_MS;
const POLL_MS = 5000;
const BATCH = 500;

/** Alerts owners to shares that expire soon, and clears the alerts of shares that have ended or been extended. */
export async function updateShareAlerts({ db }: Pick<Context, 'db'>): Promise<void> {
  const soon = Date.now() + EXPIRES_SOON_MS;
  const expiring = await expiringUnannounced(db.sql, soon, BATCH);
  const outdated = await outdatedShareAlerts(db.sql, soon, BATCH);
  if (expiring.length + outdated.length === 0) return;
  await db.transaction(async (tx) => {
    for (const { id, user, name, shareWith } of expiring) {
      await raiseAlert(tx, { user, kind: 'share-expiring', subject: id, name, party: shareWith });
    }
    for (const { kind, subject } of outdated) await clearAlert(tx, kind, subject);
  });
}

export function startAlerts(context: Context, inbox: Inbox): void {
  const { db, jobs, log } = context;
  jobs.every('the alerts about shares', POLL_MS, () => updateShareAlerts(context), { firstMs: POLL_MS });
  jobs.every('the removal of old alerts', DAY_MS, () => deleteOldAlerts(db.sql, Date.now() - KEEP_ALERTS_MS));
  // Only a share that was accepted automatically gets an alert. A pending one is shown until it is answered.
  inbox.onNewShare((user, { id, state, name, sender }) => {
    if (state !== 'accepted') return;
    db.transaction((tx) => raiseAlert(tx, { user, kind: 'new-share', subject: id, name, party: sender })).catch((err) =>
      log.warn({ err, user, share: id }, 'the alert about a new share failed'),
    );
  });
}
