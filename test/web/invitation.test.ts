import { beforeAll, expect, test, vi } from 'vitest';
import { startFakePeer } from '../support/fake-peer.ts';
import { pageClient, signedIn } from '../support/page-client.ts';
import { startSidecar } from '../support/sidecar.ts';

let site, peer, token;

beforeAll(async () => {
  peer = await startFakePeer();
  const servers = [
    { url: peer.url, displayName: 'Harbour <College>' },
    { url: `${peer.url}/hill`, displayName: 'Hill School' },
  ];
  peer.on('GET /directory', { json: { federation: 'Coast', servers } });
  const federations = [{ url: `${peer.url}/directory`, unsigned: true }];
  site = await startSidecar({ users: ['bob'], config: { peers: { federations } } });
  ({ token } = await invite());
});

async function invite() {
  const { id, link } = await site.app.sharing.contacts.invites.create('bob');
  return { id, token: new URL(link).searchParams.get('token') };
}

async function choose(server) {
  const visitor = pageClient(site);
  await visitor.open(`wayf?token=${token}`);
  return visitor.submit(`wayf?token=${token}`, { server });
}

test('the WAYF page searches the directory', async () => {
  await vi.waitFor(() => expect(site.app.peers.federations()).toHaveLength(1), 10_000);
  const { html } = await pageClient(site).open(`wayf?token=${token}&search=harb`);
  expect(html).toContain('Harbour &lt;College&gt;');
  expect(html).not.toContain('Hill School');
  expect((await pageClient(site).open(`wayf?token=${token}&search=zzz`)).text).toContain('No server in the directory');
});

test('it leads to the dialog that the server’s discovery names, however the server is typed', async () => {
  const pasted = [
    '/index.php/apps/files/?dir=/a@b',
    '/files/spaces/personal/ann@example.org#top',
    '/ocm/ui/files?path=%2F',
  ];
  const addresses = [`ann@${peer.host}`, `ann@example.org@${peer.host}`, `ann@${peer.url}/`];
  for (const typed of [peer.host, ` ${peer.url}/ `, ...addresses, ...pasted.map((path) => peer.url + path)]) {
    expect((await choose(typed)).location, typed).toBe(
      `${peer.url}/accept?token=${token}&providerDomain=${encodeURIComponent(site.host)}`,
    );
  }
});

test.each([
  ['on another host', () => `${peer.url}/accept`],
  ['that hides another host', () => `//${peer.host}/accept`],
  ['that is a script', () => 'javascript:alert(1)'],
  ['that is missing', () => undefined],
])('it does not lead to a dialog %s, and offers the invite to paste', async (_, dialog) => {
  const other = await startFakePeer({ discovery: { inviteAcceptDialog: dialog() } });
  const page = await choose(other.host);
  expect([page.status, page.location, page.value('server')]).toEqual([400, null, other.host]);
  expect(page.text).toContain(Buffer.from(`${token}@${site.host}`).toString('base64url'));
});

test('no link makes it redirect, and one without a token says so', async () => {
  expect((await pageClient(site).send(`wayf?token=${token}&server=${peer.host}`)).status).toBe(200);
  expect((await pageClient(site).open('wayf')).text).toContain('This link holds no invite');
});

test('the link of a used or withdrawn invite says so at once', async () => {
  const [used, withdrawn] = [await invite(), await invite()];
  await site.app.sharing.contacts.invites.revoke('bob', withdrawn.id);
  const acceptance = { token: used.token, recipientProvider: peer.host, userID: 'dan', name: 'Dan', email: '' };
  expect((await peer.post(`${site.url}/ocm/invite-accepted`, acceptance)).status).toBe(200);
  await site.app.sharing.contacts.remove('bob', `dan@${peer.host}`);
  const open = (each) => pageClient(site).open(`wayf?token=${each.token}`);
  expect(await open(used)).toMatchObject({ status: 410, text: expect.stringContaining('used already') });
  expect(await open(withdrawn)).toMatchObject({ status: 410, text: expect.stringContaining('withdrawn') });
});

test('an invite that fails after its server was down is announced, and one that fails at once is not', async () => {
  const [bob, slow] = [await signedIn(site, 'bob'), await startFakePeer()];
  slow.on('POST /ocm/invite-accepted', { status: 503 });
  expect((await bob.submit('contacts/accept', { invite: `first@${slow.host}` })).text).toContain(
    'does not answer just now',
  );
  slow.on('POST /ocm/invite-accepted', { status: 400 });
  await site.app.sharing.outbox.retry({});
  expect((await bob.open('files')).text).toContain(`The invite from ${slow.host} could not be accepted`);
  await bob.submit('alerts/dismiss');
  expect((await bob.submit('contacts/accept', { invite: `second@${slow.host}` })).status).toBe(400);
  expect((await bob.open('alerts')).text).toContain('Nothing needs you');
});

test('the dialog survives the sign-in, and tells the inviter nothing until the user agrees', async () => {
  const dialog = `accept-invite?token=T0ken&providerDomain=${peer.host}`;
  const bob = pageClient(site);
  const question = await bob.signIn('bob', (await bob.send(dialog)).location);
  expect(question.text).toContain(`Somebody at ${peer.host} would like to be your contact`);
  expect(peer.received('/invite-accepted')).toEqual([]);
  expect((await bob.submit(dialog)).text).toContain('Ann is now your contact');
  expect(peer.received('/invite-accepted')[0].json).toMatchObject({ token: 'T0ken', userID: 'bob' });

  const removed = await bob.submit(`contacts/remove?address=${encodeURIComponent(`ann@${peer.host}`)}`);
  expect(removed.text).toContain('No contacts yet');
});

test('a pasted invite that is damaged stays in the form, and a good one makes a contact', async () => {
  const bob = await signedIn(site, 'bob');
  const page = await bob.submit('contacts/accept', { invite: '</textarea>!' });
  expect([page.status, page.html.includes('>&lt;/textarea&gt;!</textarea>')]).toEqual([400, true]);
  peer.on('POST /ocm/invite-accepted', { json: { userID: '<u>', name: '<b>Cy</b>', email: '<i>' } });
  const { html, text } = await bob.submit('contacts/accept', { invite: ` 0ther@${peer.host}\n` });
  expect(text).toContain('<b>Cy</b> is now your contact');
  expect(html + (await bob.open('share?path=/')).html).not.toMatch(/<[biu]>/);
});

test('an open invite can be withdrawn', async () => {
  const bob = await signedIn(site, 'bob');
  await bob.submit('contacts/invites', { label: 'Dee' });
  const { html, text } = await bob.open('contacts');
  expect(text).toContain('Invite for Dee');
  expect((await bob.submit(/action="([^"]*\/revoke)"/.exec(html)[1])).text).not.toContain('Invite for Dee');
});
