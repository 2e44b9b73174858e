import { TOTP } from 'otpauth';
import { afterEach, beforeAll, expect, test, vi } from 'vitest';
import { button, inspect, link, sees, signIn, startChromium } from '../support/chromium.ts';
import { startFakePeer } from '../support/fake-peer.ts';
import { startOidcProvider } from '../support/oidc-provider.ts';
import { freePort } from '../support/ports.ts';
import { basic, passwordOf, startSidecar } from '../support/sidecar.ts';
import { startSmtp } from '../support/smtp.ts';

const SSH_KEY = 'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEB alice@laptop';
let chromium, site, peer, alice;

async function receive(user, changes) {
  const { status, text } = await peer.post(`${site.url}/ocm/shares`, peer.share(`${user}@${site.host}`, changes));
  expect(status, text).toBe(201);
}

const confirm = () => alice.getByLabel('Your password').fill(passwordOf('alice'));

beforeAll(async () => {
  [chromium, peer] = await Promise.all([startChromium(), startFakePeer()]);
  const names = ['Harbour College', 'Hill School of Mines', 'Institute of Ice'];
  peer.on('GET /directory', {
    json: {
      federation: 'Coast',
      servers: names.map((displayName, index) => ({
        displayName,
        url: index === 2 ? peer.url : `${peer.url}/${index}`,
      })),
    },
  });
  site = await startSidecar({
    users: ['alice', 'carol'],
    files: { 'alice/page.html': '<title>inert</title><script>document.title = "ran"</script>', 'carol/': '' },
    config: { users: { alice: { email: 'alice@example.org' } }, mail: (await startSmtp()).settings },
  });
  const accounts = { u1: { preferred_username: 'carol' } };
  const { settings } = await startOidcProvider({ redirectUri: `${site.url}/ocm/ui/oidc/callback`, accounts });
  const federations = [{ url: `${peer.url}/directory`, unsigned: true }];
  await site.restart({ oidc: { ...settings, label: 'Campus Login' }, peers: { federations } });
  alice = await chromium.newPerson();
  await alice.goto(`${site.url}/ocm/ui/settings`);
  await signIn(alice, 'alice');
  await sees(alice, 'App passwords');
});

afterEach(() => expect(chromium.complaints.splice(0)).toEqual([]));

test('an app password opens WebDAV until it is revoked', async () => {
  await inspect(alice, 'settings');
  await link(alice, 'Make an app password').click();
  await alice.getByLabel('What is it for?').fill('My laptop');
  await confirm();
  await inspect(alice, 'make-app-password');
  await button(alice, 'Make it').click();
  await sees(alice, 'shown only now');
  await inspect(alice, 'app-password');
  const headers = { authorization: basic('alice', await alice.getByText(/^ocmapp_/).textContent()), depth: '0' };
  const status = async () => (await fetch(`${site.url}/ocm/received/`, { method: 'PROPFIND', headers })).status;
  expect(await status()).toBe(207);
  await link(alice, 'Done').click();
  await button(alice, 'Revoke My laptop').click();
  await sees(alice, 'no longer works');
  expect(await status()).toBe(401);
});

test('an SSH key is added, shown with a share’s commands, and removed', async () => {
  await link(alice, 'Add an SSH key').click();
  await alice.getByLabel('Public key').fill(SSH_KEY);
  await confirm();
  await button(alice, 'Add the key').click();
  await sees(alice, 'SHA256:');
  await inspect(alice, 'settings-filled');
  const webdav = { uri: 'x', sharedSecret: 'aSecretOfThePeer', permissions: ['read', 'share'] };
  await receive('alice', {
    name: `Simulation ${'output'.repeat(12)}`,
    protocol: { name: 'multi', webdav, ssh: { uri: `run@${peer.host}/` } },
  });
  await link(alice, 'Shared with me').click();
  await sees(alice, 'not one of your contacts');
  await inspect(alice, 'inbox-warning');
  await button(alice, 'Accept').click();
  await link(alice, 'Details').click();
  await sees(alice, 'sshfs');
  await inspect(alice, 'ssh-share');
  for (const [name, picture] of [
    ['Share with others', 'reshare'],
    ['Remove', 'remove-share'],
  ]) {
    await link(alice, name).click();
    await alice.getByRole('dialog').waitFor();
    await inspect(alice, picture);
    await link(alice, 'Cancel').click();
  }
  await link(alice, /^Settings/).click();
  await link(alice, 'Remove alice@laptop').click();
  await sees(alice, 'will still open these shares');
  await inspect(alice, 'remove-key');
  await button(alice, 'Remove').click();
  await sees(alice, 'Removed the key. It still opens “Simulation');
});

test('an uploaded page is only ever shown as text', async () => {
  await alice.goto(`${site.url}/ocm/ui/files?path=page.html`);
  await sees(alice, '<script>document.title');
  expect(await alice.title()).toMatch(/^page.html/);
});

test('an authenticator is set up, asked for at the next sign-in, and turned off with a recovery code', async () => {
  await link(alice, 'Settings').click();
  await link(alice, 'Set up an authenticator app').click();
  await alice.getByRole('img', { name: 'QR code' }).waitFor();
  await inspect(alice, 'totp');
  const totp = new TOTP({ secret: await alice.locator('code').textContent() });
  const enter = async (code) => {
    await alice.getByRole('textbox', { name: 'Code' }).fill(code);
    await alice.keyboard.press('Enter');
  };
  await confirm();
  await enter(totp.generate());
  await sees(alice, 'Keep these recovery codes');
  await inspect(alice, 'recovery-codes');
  const [first, second] = (await alice.locator('code').textContent()).split('\n');
  await link(alice, 'Settings').click();
  await link(alice, 'Sign out everywhere').click();
  await alice.getByRole('dialog').waitFor();
  await inspect(alice, 'sign-out-everywhere');
  await button(alice, 'Sign out everywhere').click();

  await signIn(alice, 'alice');
  await sees(alice, 'Confirm that it is you');
  await alice.goto(`${site.url}/ocm/ui/settings`);
  await enter('wrong');
  await alice.getByRole('alert').waitFor();
  await inspect(alice, 'second-factor');
  await enter(first);
  await link(alice, 'Turn off').click();
  await alice.getByRole('dialog').waitFor();
  await inspect(alice, 'totp-off');
  await enter(second);
  await sees(alice, 'The second factor is off');
});

test('an OIDC sign-in steps up for a share that needs a second factor', async () => {
  const webdav = { uri: 'x', sharedSecret: 'anotherSecret', permissions: ['read'], requirements: ['must-use-mfa'] };
  await receive('carol', { protocol: { name: 'multi', webdav } });
  const carol = await chromium.newPerson();
  await carol.goto(`${site.url}/ocm/ui/inbox`);
  await inspect(carol, 'sign-in-oidc');
  await link(carol, 'Sign in with Campus Login').click();
  await carol.getByLabel('Account').fill('u1');
  await button(carol, 'Continue').click();
  await button(carol, 'Accept').click();
  await sees(carol, 'Sign in as carol, with an app password.');
  await link(carol, 'Copy to my files').click();
  await sees(carol, 'opens only after a second factor');
  await inspect(carol, 'needs-second-factor');
  await link(carol, 'Use a second factor').click();
  await inspect(carol, 'step-up');
  await link(carol, 'Sign in again with a second factor').click();
  await carol.getByLabel('Account').fill('u1');
  await carol.getByLabel('Second factor').check();
  await button(carol, 'Continue').click();
  await sees(carol, 'Where in my files');
});

test('while the store is down the sign-in says so, and an admin gets in with a code', async () => {
  const store = { url: `http://127.0.0.1:${await freePort()}/dav/`, username: 'ocm', password: 'unused' };
  const down = await startSidecar({ users: ['root'], config: { store, admins: ['root'] } });
  const root = await chromium.newPerson();
  await root.goto(`${down.url}/ocm/ui/`);
  await signIn(root, 'root');
  await sees(root, 'The file server is not available');
  await signIn(root, 'root', (await down.app.users.signIns.issueAdminCode('root')).code);
  await link(root, 'Try again').waitFor();
  await inspect(root, 'store-down');
  await link(root, 'Server').click();
  await sees(root, /^Down$/);
  await inspect(root, 'admin-store-down');
});

test('the WAYF page with a directory works without scripts', async () => {
  await vi.waitFor(() => expect(site.app.peers.federations()).toHaveLength(1), 10_000);
  const { link: url } = await site.app.sharing.contacts.invites.create('alice');
  await alice.goto(url);
  await inspect(alice, 'wayf-directory');
  peer.on('GET /accept', { headers: { 'content-type': 'text/plain' }, body: 'The dialog of the peer' });
  const guest = await chromium.newPerson({ javaScriptEnabled: false });
  await guest.goto(url);
  await guest.getByRole('searchbox').fill('ice');
  await guest.keyboard.press('Enter');
  await button(guest, 'Harbour College').waitFor({ state: 'detached' });
  await button(guest, 'Institute of Ice').click();
  await sees(guest, 'The dialog of the peer');
});
