import { beforeAll, describe, expect, test } from 'vitest';
import { startFakePeer } from '../support/fake-peer.ts';
import { signedIn } from '../support/page-client.ts';
import { startSidecar } from '../support/sidecar.ts';

const MARKUP = '<script>alert("peer")</script>';
const SSH_KEY = 'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEB laptop';
let site, peer, alice, carol;

beforeAll(async () => {
  peer = await startFakePeer();
  site = await startSidecar({
    users: ['alice', 'carol'],
    files: { 'alice/proj/a.txt': 'a' },
    config: { admins: ['carol'] },
  });
  [alice, carol] = [await signedIn(site, 'alice'), await signedIn(site, 'carol')];
});

describe('sending', () => {
  const share = (fields) => alice.submit('share?path=/proj', { webdav: 'on', ...fields });
  const newest = async () => (await site.app.sharing.sent.list({ user: 'alice' }))[0];

  test('a refusal keeps all that was typed', async () => {
    const page = await share({
      recipient: 'nobody',
      access: 'edit',
      expires: '2040-01-02',
      description: 'Hi "you"',
      group: 'on',
    });
    expect([page.status, ...['recipient', 'expires', 'description'].map(page.value)]).toEqual([
      400,
      'nobody',
      '2040-01-02',
      'Hi "you"',
    ]);
    expect(page.html).toMatch(/value="edit" checked.*<details open>.*name="group" value="on" checked/s);
  });

  test('a share with no way in is refused', async () => {
    const page = await alice.submit('share?path=/proj', { recipient: `ann@${peer.host}` });
    expect([page.status, await newest()]).toEqual([400, undefined]);
  });

  test('the rarer options reach the peer', async () => {
    await share({ recipient: `lab@${peer.host}`, description: 'For Monday', group: 'on', reshare: 'on', webapp: 'on' });
    expect(peer.received('/shares').at(-1).json).toMatchObject({
      shareType: 'group',
      description: 'For Monday',
      protocol: {
        webdav: { permissions: ['read', 'share'] },
        webapp: { uri: expect.stringContaining('/ocm/ui/app/') },
      },
    });
  });

  test('a change leaves the expiry alone unless it is asked to remove it', async () => {
    await share({ recipient: `ann@${peer.host}`, expires: '2040-01-02' });
    const { id, expiresAt } = await newest();
    await alice.submit(`sent/${id}/change`, { access: 'edit', expires: '' });
    expect(await newest()).toMatchObject({ write: true, expiresAt });
    await alice.submit(`sent/${id}/change`, { access: 'edit', expires: '2039-01-02' });
    expect((await newest()).expiresAt).toBe(Date.parse('2039-01-02T23:59:59Z'));
  });

  test('another user, even an operator, reaches it only through the operator’s page', async () => {
    const { id } = await newest();
    for (const page of ['change', 'revoke']) {
      expect((await carol.open(`sent/${id}/${page}`)).status).toBe(404);
      expect((await carol.submit(`sent/${id}/${page}`)).status).toBe(404);
    }
    await carol.submit(`admin/shares/${id}/revoke`);
    expect((await newest()).state).toBe('revoked');
    expect(site.logs).toContainEqual(expect.objectContaining({ event: 'admin.acted', admin: 'carol', target: { id } }));
  });

  test('a message that a peer might refuse for its length is refused here, and kept', async () => {
    const description = 'x'.repeat(1001);
    const page = await share({ recipient: `lengthy@${peer.host}`, description });
    expect([page.status, page.value('description')]).toEqual([400, description]);
  });

  test('the lists mark what is shared, and name the folder and the contact', async () => {
    const opaque = await startFakePeer();
    opaque.on('POST /ocm/invite-accepted', { json: { userID: 'YWxhbg==', name: 'Alan <Example>' } });
    await site.app.sharing.contacts.invites.accept('alice', `token@${opaque.host}`);
    const folder = async () => (await alice.open('files?path=/proj')).text;
    expect(await folder()).not.toContain('a.txt Shared');
    const { text } = await alice.submit('share?path=/proj/a.txt', { webdav: 'on', recipient: 'Alan <Example>' });
    expect(text).toMatch(new RegExp(`In /proj ?With Alan <Example> \\(YWxhbg==@${opaque.host}\\)`));
    expect(await folder()).toContain('a.txt Shared');
    await alice.submit(`sent/${(await newest()).id}/revoke`);
    expect(await folder()).not.toContain('a.txt Shared');
  });

  test('a share without downloads is explained in the words of the form, and offers no editing later', async () => {
    const fields = { recipient: `vera@${peer.host}`, webapp: 'on', viewOnly: 'on' };
    expect((await share(fields)).text).toContain('Untick “Without downloads”');
    await alice.submit('share?path=/proj', fields);
    const { id } = await newest();
    expect((await alice.open(`sent/${id}/change`)).html).not.toMatch(/name="(access|reshare)"/);
    expect((await alice.submit(`sent/${id}/change`, { expires: '2040-01-02' })).text).toContain('Changed the share');
  });

  test('advice leads to pages, and names no command', async () => {
    const reva = await startFakePeer({ product: 'reva' });
    const uninvited = await share({ recipient: `ann@${reva.host}` });
    const twice = await share({ recipient: `lab@${peer.host}`, group: 'on' });
    expect(uninvited.text).toContain('Make an invite for them under Contacts');
    expect(twice.text).toContain('Change or revoke that share under Shared by me');
    expect(uninvited.text + twice.text + (await alice.open('inbox/unknown')).text).not.toContain('`');
  });

  test('a peer’s refusal stays text for the user and the operator', async () => {
    peer.on('POST /ocm/shares', { status: 400, json: { message: MARKUP } });
    for (const page of [
      await share({ recipient: `eve@${peer.host}` }),
      await alice.open('sent'),
      await carol.open('admin/shares'),
    ]) {
      expect(page.text).toContain('<script>alert(');
      expect(page.html).not.toContain('<script>');
    }
  });
});

describe('receiving', () => {
  async function receive(from, changes) {
    const { status, text } = await from.post(`${site.url}/ocm/shares`, from.share(`alice@${site.host}`, changes));
    expect(status, text).toBe(201);
    return (await site.app.sharing.inbox.list({ user: 'alice', groups: [] })).find(({ state }) => state === 'pending')
      .id;
  }

  test.each([
    ['an unsigned share of an unknown sender', 'plain', false, [true, true]],
    ['an unsigned share of a contact', 'plain', true, [false, true]],
    ['a signed share of an unknown sender', 'draft', false, [true, false]],
    ['a signed share of a contact', 'draft', true, [false, false]],
  ])('the warnings on %s', async (_, product, isContact, warnings) => {
    const sender = await startFakePeer({ product });
    if (isContact) await site.app.sharing.contacts.invites.accept('alice', `token@${sender.host}`);
    const id = await receive(sender);
    const { text } = await alice.open('inbox');
    expect([text.includes('not one of your contacts'), text.includes('was not signed')]).toEqual(warnings);
    expect((await alice.submit(`inbox/${id}/decline`)).text).not.toContain('Waiting for your answer');
  });

  test('a peer’s names stay text on every page, and break no command', async () => {
    const id = await receive(peer, {
      name: `it's ${MARKUP}`,
      description: MARKUP,
      senderDisplayName: MARKUP,
      ownerDisplayName: MARKUP,
    });
    const pages = [await alice.open('inbox'), await alice.submit(`inbox/${id}/accept`)];
    for (const page of ['', '/copy', '/decline', '/reshare']) pages.push(await alice.open(`inbox/${id}${page}`));
    for (const { html, text } of pages) {
      expect(text).toContain('<script>alert(');
      expect(html).not.toContain('<script>');
    }
    expect(pages[2].text).toContain(`:it'"'"'s <script>alert("peer")<_script>'`);
    expect((await carol.open(`inbox/${id}`)).status).toBe(404);
  });

  test('a share that needs a second factor does not open without one, and can still be removed', async () => {
    const webdav = { uri: 'x', sharedSecret: 'aSecret', permissions: ['read'], requirements: ['must-use-mfa'] };
    const id = await receive(peer, { protocol: { name: 'multi', webdav } });
    await alice.submit(`inbox/${id}/accept`);
    for (const page of ['files', 'files/download', 'copy']) {
      expect(await alice.open(`inbox/${id}/${page}`)).toMatchObject({
        status: 403,
        text: expect.stringContaining('Use a second factor'),
      });
    }
    const { html, text } = await alice.open(`inbox/${id}`);
    expect(html).toContain(`/inbox/${id}/decline`);
    expect(text).toContain('with an app password that also opens shares which need a second factor');
  });

  test('an SSH share shows its commands, quoted', async () => {
    expect((await alice.submit('settings/ssh-keys', { key: SSH_KEY, password: 'alice-password' })).text).toContain(
      'SHA256:',
    );
    const id = await receive(peer, { protocol: { name: 'multi', ssh: { uri: `key@${peer.host}/a b;$(id)` } } });
    await alice.submit(`inbox/${id}/accept`);
    const { text } = await alice.open(`inbox/${id}`);
    expect(text).toContain(`sftp -P ${peer.port} 'key@127.0.0.1:/a b;$(id)'`);
    expect(text).toContain(`sshfs -p ${peer.port} 'key@127.0.0.1:/a b;$(id)'`);
    expect(text).not.toContain('WebDAV address');
  });
});
