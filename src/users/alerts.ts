import { randomSecret } from '../crypto/secret.ts';
import type { Sql, Transaction } from '../db/database.ts';
import * as rows from '../db/users/alerts.ts';
import type { AlertRow } from '../db/users/tables.ts';
import { oneLine } from './label.ts';

export const ALERT_TOPIC = 'alert';
const MAX_LISTED_ALERTS = 200;

interface Wording {
  readonly title: string;
  readonly advice: string;
  /** The page, below `/ocm/ui/`, where the user can act on it. */
  readonly page: string;
}

/** The pages and the mail both use these words. `name` arrives in quotation marks. */
const WORDING = {
  'new-share': (name, party) => ({
    title: `${party} shared ${name} with you`,
    advice: 'It was accepted for you, and is ready to open.',
    page: 'inbox',
  }),
  'delivery-failed': (name, party) => ({
    title: `${name} could not be delivered to ${party}`,
    advice: 'Check the address with them, and share it again.',
    page: 'sent',
  }),
  'share-held': (name, party) => ({
    title: `The share of ${name} is held`,
    advice: `${party} cannot open it until it is confirmed, pointed elsewhere or revoked.`,
    page: 'sent',
  }),
  'share-orphaned': (name, party) => ({
    title: `The person who shared ${name} has left the project`,
    advice: `The share is held, so ${party} cannot open it. Confirm it or revoke it.`,
    page: 'sent',
  }),
  'share-expiring': (name, party) => ({
    title: `The share of ${name} with ${party} expires soon`,
    advice: 'Change its last day if they still need it.',
    page: 'sent',
  }),
  'share-over-quota': (name, party) => ({
    title: `The share of ${name} is full`,
    advice: `${party} cannot add files until you raise its size limit or remove some.`,
    page: 'sent',
  }),
  'mirror-failing': (name) => ({
    title: `The mirror of ${name} is failing`,
    advice: 'Your copy may be out of date. It is tried again by itself.',
    page: 'copies',
  }),
  'copy-failed': (name) => ({
    title: `The copy of ${name} failed`,
    advice: 'See which files are missing, and copy it again.',
    page: 'copies',
  }),
  'login-refused': () => ({
    title: 'The file server no longer takes your saved password',
    advice: 'Your shares are paused. Sign out, and sign in with your new password to resume them.',
    page: 'settings',
  }),
  'invite-failed': (_name, party) => ({
    title: `The invite from ${party} could not be accepted`,
    advice: 'Ask the person who invited you for a new one.',
    page: 'contacts',
  }),
} satisfies Record<string, (name: string, party: string) => Wording>;

type AlertKind = keyof typeof WORDING;

interface NewAlert {
  readonly user: string;
  readonly kind: AlertKind;
  /** The id of the share or job that it is about. */
  readonly subject: string;
  /** The name of the file, folder or share. */
  readonly name: string;
  /** The address or server on the other side. */
  readonly party?: string;
  /** The technical reason. The pages show it only on request. */
  readonly detail?: string;
}

/** Something that happened while the user was not looking, and that needs them. */
export interface Alert extends Wording {
  readonly id: string;
  readonly kind: string;
  /** False for an alert that only informs, such as that of a new share. */
  readonly isFailure: boolean;
  readonly detail?: string;
  readonly createdAt: number;
}

/** Does nothing if the same alert exists, even if it was dismissed, so a job may call this at each failure. */
export async function raiseAlert(tx: Transaction, { name, party, detail, ...alert }: NewAlert): Promise<void> {
  const texts = { name: oneLine(name), party: party ? oneLine(party) : null, detail: detail ? oneLine(detail) : null };
  const row = { ...alert, ...texts, id: randomSecret(12), dismissed: 0, mailed: 0, createdAt: Date.now() };
  if (await rows.insertAlert(tx.sql, row)) tx.announce(ALERT_TOPIC, alert.user);
}

/** Withdraws the alert from every user who has it, once its cause is gone. */
export function clearAlert(tx: Pick<Transaction, 'sql'>, kind: AlertKind, subject: string): Promise<void> {
  return rows.deleteAlerts(tx.sql, kind, subject);
}

export function describeAlert({ id, kind, name, party, detail, createdAt }: AlertRow): Alert {
  const wording = WORDING[kind as AlertKind](`“${name}”`, party ?? 'The recipient');
  const isFailure = kind !== 'new-share' && kind !== 'share-expiring';
  return { ...wording, id, kind, isFailure, detail: detail ?? undefined, createdAt };
}

/** Newest first. */
export async function listAlerts(sql: Sql, user: string): Promise<Alert[]> {
  return (await rows.openAlerts(sql, user, MAX_LISTED_ALERTS)).map(describeAlert);
}
