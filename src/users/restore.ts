import type { Runtime } from '../db/runtime.ts';
import { deleteOpenInvites } from '../db/users/invites.ts';
import { deleteEveryCredential } from '../db/users/sign-ins.ts';
import { APP_PASSWORD_TOPIC } from './app-passwords.ts';

/** Ends every sign-in, app password, recovery code and open invite: any may have been revoked or used since the backup. */
export async function endAllSignIns({ db, audit }: Pick<Runtime, 'db' | 'audit'>): Promise<void> {
  await db.transaction(async (tx) => {
    await deleteEveryCredential(tx.sql);
    await deleteOpenInvites(tx.sql);
    tx.announce(APP_PASSWORD_TOPIC, '');
  });
  audit('sign-in.all-ended', {});
}
