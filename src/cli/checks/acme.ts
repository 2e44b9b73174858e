import type { MasterKey } from '../../crypto/master-key.ts';
import { issuedUntil, readAcme } from '../../db/acme.ts';
import type { Sql } from '../../db/database.ts';
import { type Finding, failed, ok, warning } from './finding.ts';

const CHECK = 'ACME';
const FIX =
  "The authority must reach `listen` at port 443 of `publicUrl`'s host, with no proxy that ends TLS in between. SIGHUP tries again at once.";

export async function checkAcme(sql: Sql, masterKey: MasterKey): Promise<Finding> {
  const state = await readAcme(sql, masterKey);
  const until = issuedUntil(state);
  if (state?.lastError !== undefined) {
    const kept = until !== undefined && until > Date.now();
    const what = kept ? 'The renewal fails, and the old certificate is still served' : 'There is no valid certificate';
    return (kept ? warning : failed)(CHECK, `${what}: ${state.lastError}`, FIX);
  }
  if (until === undefined)
    return warning(CHECK, 'No certificate has been issued yet.', 'Run `ocm-sidecar serve`, and give it a minute.');
  return ok(
    CHECK,
    `The certificate lasts until ${new Date(until).toISOString().slice(0, 10)}, and is renewed in time.`,
  );
}
