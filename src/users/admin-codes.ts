import { randomSecret } from '../crypto/secret.ts';
import { insertSignIn, takeSignIn } from '../db/users/sign-ins.ts';
import { SidecarError } from '../lib/errors.ts';
import type { RequestNote } from '../lib/request-note.ts';
import type { UsersContext } from './context.ts';
import { oneLine } from './label.ts';

// An admin code is typed in place of a password, and works without the store or the identity provider. Until it is
// used it is a row among the sign-ins, so whatever ends a user's sign-ins also withdraws their codes.

const CODE_LIFETIME_MS = 10 * 60_000;
const MAX_UNUSED_CODES = 10;

function idOf({ masterKey }: UsersContext, user: string, code: string): string {
  return masterKey.hash(`admin code ${user}:${code.trim()}`);
}

export async function issueAdminCode(
  context: UsersContext,
  user: string,
): Promise<{ code: string; expiresAt: number }> {
  const { settings, accounts, audit } = context;
  if (!settings.current.admins.includes(user) || !accounts.admits(user)) {
    throw new SidecarError(404, 'no_such_admin', `"${oneLine(user)}" is not an admin.`, {
      hint: 'List the name under `admins`.',
    });
  }
  const code = `ocmadm_${randomSecret(24)}`;
  const createdAt = Date.now();
  const expiresAt = createdAt + CODE_LIFETIME_MS;
  const row = { id: idOf(context, user, code), user, method: 'unused-code', mfa: 0, createdAt, expiresAt } as const;
  await accounts.change(user, async (tx) => {
    await accounts.register(tx, user);
    await insertSignIn(tx.sql, row, MAX_UNUSED_CODES);
  });
  audit('admin-code.issued', { user });
  return { code, expiresAt };
}

export async function spendAdminCode(
  context: UsersContext,
  user: string,
  code: string,
  { client }: RequestNote,
): Promise<void> {
  const row = await takeSignIn(context.db.sql, idOf(context, user, code));
  if (row && row.expiresAt > Date.now()) return;
  context.throttle.wrongSecret('app-password', client, code);
  context.audit('sign-in.refused', { method: 'admin-code', client });
  throw new SidecarError(401, 'wrong_admin_code', 'That code is used up, out of date, or for another user.', {
    hint: 'A code works once, within ten minutes. Make a new one.',
  });
}
