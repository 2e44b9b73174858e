import { findContacts } from '../../db/users/contacts.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { ContactsContext } from './context.ts';

/** RFC 2606 reserves these names for examples, so they are never looked up. */
const EXAMPLE_HOST = /(^|\.)(example(\.(com|net|org))?|invalid)$/;

/** Whether `host` is an OCM server: ours, one that we have dealt with, or one whose discovery answers now. */
export async function isServer({ db, peers }: ContactsContext, host: string): Promise<boolean> {
  if (host === peers.self.host || (await peers.status(host))?.lastContactAt !== undefined) return true;
  if ((await findContacts(db.sql, { host })).length > 0) return true;
  if (EXAMPLE_HOST.test(host) || !peers.policy.allows(host)) return false;
  try {
    await peers.discover({ host });
    return true;
  } catch (error) {
    if (error instanceof SidecarError) return false;
    throw error;
  }
}
