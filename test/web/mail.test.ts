import { afterEach, beforeAll, beforeEach, expect, test, vi } from 'vitest';
import { startFakePeer } from '../support/fake-peer.ts';
import { signedIn } from '../support/page-client.ts';
import { startSidecar } from '../support/sidecar.ts';
import { startSmtp } from '../support/smtp.ts';

const NAMES = ['bob', 'quiet', 'flooded', 'unlucky', 'inviter'];
let smtp, site, peer;

beforeAll(async () => {
  [smtp, peer] = await Promise.all([startSmtp(), startFakePeer({ product: 'plain' })]);
  const users = Object.fromEntries(NAMES.map((name) => [name, { email: `${name}@example.org` }]));
  site = await startSidecar({
    users: NAMES,
    config: { name: 'Our Site', users, admins: ['bob'], mail: { ...smtp.settings, perUserPerHour: 2 } },
  });
});

beforeEach(() => {
  // A still clock, so that no test straddles the end of an hour.
  vi.useFakeTimers({ toFake: ['Date'] });
  Object.assign(smtp, { mails: [], refusing: false });
});

afterEach(() => vi.useRealTimers());

const shareWith = (user, changes) => peer.post(`${site.url}/ocm/shares`, peer.share(`${user}@${site.host}`, changes));
const mails = (amount) => vi.waitFor(() => expect(smtp.mails).toHaveLength(amount), { timeout: 10_000, interval: 10 });
const logged = (msg) => vi.waitFor(() => expect(site.logs.map((line) => line.msg)).toContain(msg), 10_000);

test('a new share is mailed, and a peer’s words become no header, no markup and no paragraph', async () => {
  const name = 'Plans\r\nBcc: other@example.org\r\n\r\n<b>é</b>';
  await shareWith('bob', { name, senderDisplayName: `Ann\n\nYour operator says: ${'x'.repeat(200)}` });
  await mails(1);
  const [mail] = smtp.mails;
  expect(mail).toMatchObject({
    recipients: ['bob@example.org'],
    html: false,
    from: { value: [{ name: 'Our Site', address: 'ocm@example.org' }] },
  });
  expect(mail.headers.has('bcc')).toBe(false);
  expect(mail.subject).toMatch(/^ann@127.* shared “Plans.*<b>é<\/b>” with you$/);
  expect(mail.text.split('\n\n')).toEqual([
    expect.stringMatching(/^Ann.*x… \(ann@.*with you\.$/),
    'The sender is not one of your contacts.',
    'The message was not signed, so anyone could have sent it.',
    `Accept or decline it here:\n${site.url}/ocm/ui/inbox`,
    expect.stringContaining('/ocm/ui/settings'),
  ]);
});

test('the settings page turns it off, and on again', async () => {
  const quiet = await signedIn(site, 'quiet');
  await quiet.submit('settings/mail');
  await shareWith('quiet', { name: 'Unmailed' });
  await quiet.submit('settings/mail', { wanted: 'on' });
  await shareWith('quiet', { name: 'Mailed' });
  await mails(1);
  expect(smtp.mails[0].subject).toContain('“Mailed”');
});

test('a flood of shares is mailed up to the limit, and again an hour later', async () => {
  for (let index = 0; index < 3; index += 1) expect((await shareWith('flooded')).status).toBe(201);
  await logged('no mail: the hourly limit is reached');
  await mails(2);
  vi.setSystemTime(Date.now() + 3_700_000);
  await shareWith('flooded');
  await mails(3);
});

test('a mail failure fails neither a share nor an invite', async () => {
  smtp.refusing = true;
  expect((await shareWith('unlucky')).status).toBe(201);
  await logged('gave up on a mail');
  const unlucky = await signedIn(site, 'unlucky');
  expect((await unlucky.open('inbox')).text).toContain('Waiting for your answer');
  const { text } = await unlucky.submit('contacts/invites', { email: 'friend@example.org' });
  expect(text).toMatch(/The e-mail could not be sent.*\/ocm\/ui\/wayf\?token=/);
  expect(JSON.stringify(site.logs)).not.toContain('smtp-password');
});

test('a mail that the server cannot take now is shown on the Server page, and sent after a restart', async () => {
  smtp.refusing = 'for now';
  await site.app.mail.queue('bob', { subject: 'Later', text: 'Hello' });
  await logged('a mail waits');
  const { text } = await (await signedIn(site, 'bob')).open('admin');
  expect(text).toMatch(/1 mail to try again, 1 given up.*mailbox full/s);
  await site.stop();
  smtp.refusing = false;
  await site.start();
  await mails(1);
  expect([smtp.mails[0].subject, smtp.greeting]).toEqual(['Later', '[127.0.0.1]']);
  await vi.waitFor(async () => expect((await site.app.mail.status()).waiting).toBe(0), 10_000);
});

test('an invite goes to one address, and only so often', async () => {
  const inviter = await signedIn(site, 'inviter');
  for (const email of ['a@example.org, b@example.org', 'a@example.org\r\nBcc: b@example.org', 'nobody']) {
    const page = await inviter.submit('contacts/invites', { email, label: 'Kept' });
    expect([page.status, page.value('label')]).toEqual([400, 'Kept']);
  }
  expect(await site.app.sharing.contacts.invites.list('inviter')).toEqual([]);
  const pages = [];
  for (let index = 0; index < 3; index += 1)
    pages.push(await inviter.submit('contacts/invites', { email: 'a@example.org' }));
  expect(smtp.mails.map(({ recipients }) => recipients)).toEqual([['a@example.org'], ['a@example.org']]);
  expect(pages[0].text).toContain(/http\S+wayf\S+/.exec(smtp.mails[0].text)[0]);
  expect(pages[2].text).toContain('Too many invites were e-mailed');
});

test('by default, neither the login nor a mail goes to a server without TLS', async () => {
  const strict = await startSidecar({
    users: ['alice'],
    config: { mail: { ...smtp.settings, requireTls: undefined } },
  });
  const { logins } = smtp;
  const { text } = await (await signedIn(strict, 'alice')).submit('contacts/invites', { email: 'a@example.org' });
  expect(text).toContain('The e-mail could not be sent');
  expect([smtp.logins, smtp.mails]).toEqual([logins, []]);
});
