import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { createAuthority } from '../support/certificates.ts';
import { signedIn } from '../support/page-client.ts';
import { startSidecar } from '../support/sidecar.ts';
import { startSmtp } from '../support/smtp.ts';

test.each([
  ['STARTTLS', false],
  ['smtps', true],
])('mail goes over %s, and only to a server whose certificate is trusted', async (_, secure) => {
  const { caFile, issue } = createAuthority();
  const { keyFile, certFile } = issue();
  const smtp = await startSmtp({ secure, key: readFileSync(keyFile), cert: readFileSync(certFile) });

  async function invite(trust) {
    const site = await startSidecar({
      users: ['alice'],
      config: { mail: { ...smtp.settings, requireTls: true, ...trust } },
    });
    return (await (await signedIn(site, 'alice')).submit('contacts/invites', { email: 'a@example.org' })).text;
  }

  expect(await invite({})).toContain('The e-mail could not be sent');
  expect(smtp.logins).toBe(0);
  expect(await invite({ caFile })).toContain('It was sent to a@example.org');
  expect(smtp.mails).toHaveLength(1);
});
