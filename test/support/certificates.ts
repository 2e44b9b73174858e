import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { scratchFolder } from './cleanup.ts';

/** A certificate authority of the test's own. It needs the `openssl` program. */
export function createAuthority() {
  const folder = scratchFolder();
  let issued = 0;

  function request(name: string, ...more: string[]) {
    const files = { certFile: join(folder, `${name}.pem`), keyFile: join(folder, `${name}.key`) };
    const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-keyout', files.keyFile];
    execFileSync('openssl', ['req', '-x509', ...key, '-out', files.certFile, '-subj', `/CN=${name}`, ...more], {
      stdio: 'pipe',
    });
    return files;
  }

  const authority = request('authority');
  return {
    caFile: authority.certFile,
    /** A sidecar's `tls` section. Its common name is `server-1`, `server-2` and so on. */
    issue: ({ names = 'IP:127.0.0.1', days = 30 } = {}) =>
      request(
        `server-${++issued}`,
        ...['-CA', authority.certFile, '-CAkey', authority.keyFile, '-days', String(days)],
        ...['-addext', `subjectAltName=${names}`, '-addext', 'basicConstraints=CA:FALSE'],
      ),
  };
}
