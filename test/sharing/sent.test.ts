import { generateKeyPairSync } from 'node:crypto';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { pathFromText } from '../../src/dav/path.ts';
import { freePort } from '../support/ports.ts';
import { writeFiles } from '../support/site.ts';
import { about, befriend, eventually, openedSecrets, passTime, secretIn, startPeerOf, startSite } from './fixture.ts';

let site;
let peer;
let sftpPort;
const HOUR = 3600_000;
const inHours = (hours) => Math.ceil(Date.now() / 1000) * 1000 + hours * HOUR;

beforeAll(async () => {
  sftpPort = await freePort();
  site = await startSite({ sftp: { listen: `127.0.0.1:${sftpPort}` } });
  peer = await startPeerOf(site);
});
afterEach(() => vi.useRealTimers());

describe('creating a share', () => {
  test('sends it signed and numbered, and audits it without its secret', async () => {
    const expiresAt = inHours(1);
    const share = await site.share(peer.bob, { write: true, expiresAt });
    expect(share).toMatchObject({ state: 'sent', shareWith: peer.bob, isFolder: true, write: true, expiresAt });
    const request = peer.received('/shares').at(-1);
    expect(request.json).toMatchObject({
      providerId: share.id,
      owner: `alice@${site.host}`,
      resourceType: 'folder',
      expiration: expiresAt / 1000,
      protocol: { name: 'multi', webdav: { permissions: ['read', 'write'], requirements: ['must-exchange-token'] } },
    });
    expect(await peer.signedBy(request, site.url)).toBe(true);
    expect(request.headers['ocm-journal-id']).toBe('1');
    expect(request.headers['signature-input']).toContain('"ocm-journal-id"');
    expect(site.audited('share.created').at(-1)).toMatchObject({
      user: 'alice',
      shareWith: peer.bob,
      path: share.path,
    });
    expect(JSON.stringify([site.logs, share])).not.toContain(secretIn(request.json));
  });

  test('is stored first, since a peer may call back before it answers', async () => {
    const eager = await startPeerOf(site);
    let exchanged;
    eager.on('POST /ocm/shares', async ({ json }) => {
      exchanged = await eager.exchange(secretIn(json));
      await eager.notify(about('SHARE_ACCEPTED', json.providerId));
      return { status: 201, json: {} };
    });
    expect((await site.share(eager.bob)).state).toBe('accepted');
    expect(exchanged.status).toBe(200);
  });

  test('a repeat returns the same share, and other options point to `share update`', async () => {
    const first = await site.share(peer.bob, { expiresAt: Date.now() + HOUR });
    passTime(60_000);
    const again = await site.share(peer.bob, { path: first.path, expiresAt: Date.now() + HOUR });
    expect(again.id).toBe(first.id);
    await expect(
      site.share(peer.bob, { path: first.path, write: true, expiresAt: first.expiresAt }),
    ).rejects.toMatchObject({
      status: 409,
      details: { hint: expect.stringContaining(`share update ${first.id}`) },
    });
    expect(peer.received('/shares').filter(({ json }) => json.name === first.name)).toHaveLength(1);
  });

  test('the same command run five times at once makes one share', async () => {
    writeFiles(site.files, { 'alice/raced.txt': 'x' });
    const shares = await Promise.all(Array.from({ length: 5 }, () => site.share(peer.bob, { path: '/raced.txt' })));
    expect(new Set(shares.map(({ id }) => id)).size).toBe(1);
    expect(peer.received('/shares').filter(({ json }) => json.name === 'raced.txt')).toHaveLength(1);
  });

  test.each([
    ['a missing path', { path: '/nowhere' }, /\/nowhere is not in the home of alice/],
    ['an unknown user', { user: 'nobody' }, /no user "nobody"/],
    ['an expiry in the past', { expiresAt: 1000 }, /in the past/],
    ['viewing with WebDAV', { viewOnly: true, protocols: ['webdav'] }, /Only the web app/],
    ['SSH for a group', { group: true, protocols: ['ssh'] }, /outlast/],
    ['a second factor at an untrusted peer', { requireMfa: true }, /not trusted/],
  ])('refuses %s and stores nothing', async (_, options, message) => {
    const before = await site.app.sharing.sent.list({});
    await expect(site.share(peer.bob, options)).rejects.toThrow(message);
    expect(await site.app.sharing.sent.list({})).toEqual(before);
  });

  test('a read-only user makes no writable share, and loses the writing of older ones', async () => {
    const share = await site.share(peer.bob, { write: true });
    expect((await site.app.sharing.sent.grant(share.id)).writable).toBe(true);
    site.reload({ users: { alice: { readOnly: true } } });
    expect((await site.app.sharing.sent.grant(share.id)).writable).toBe(false);
    await expect(site.share(peer.bob, { write: true })).rejects.toMatchObject({ code: 'read_only' });
    site.reload({ users: { alice: { readOnly: false } } });
  });

  test('names the invite that a peer needs, and then takes the contact by name', async () => {
    const reva = await startPeerOf(site, { product: 'reva' });
    await expect(site.share(`ann@${reva.host}`)).rejects.toMatchObject({
      code: 'invite_needed',
      details: { hint: expect.stringContaining('invite create --user alice') },
    });
    expect(reva.received('/shares')).toEqual([]);
    await befriend(site, reva, 'alice');
    expect(await site.share('Ann')).toMatchObject({ state: 'sent', shareWith: `ann@${reva.host}` });
  });

  test('another user can neither see nor change it', async () => {
    const { id } = await site.share(peer.bob);
    const { sent } = site.app.sharing;
    for (const call of [
      () => sent.get(id, 'bob'),
      () => sent.revoke(id, 'bob'),
      () => sent.update(id, { write: true }, 'bob'),
      () => sent.get('\0', 'alice'),
    ]) {
      await expect(call()).rejects.toMatchObject({ status: 404 });
    }
    expect(await sent.list({ user: 'bob' })).toEqual([]);
  });
});

describe('what is offered', () => {
  test('a second factor, where the operator trusts the peer for it', async () => {
    site.reload({ peers: { trustMfa: [peer.host] } });
    const { id } = await site.share(peer.bob, { requireMfa: true });
    expect(peer.got(id).protocol.webdav.requirements).toContain('must-use-mfa');
  });

  test('datatx, with the size of the whole tree', async () => {
    writeFiles(site.files, { 'alice/data/a': '12345', 'alice/data/deep/er/b': '1234567' });
    const { id } = await site.share(peer.bob, { path: '/data', protocols: ['datatx'] });
    expect(peer.got(id).protocol.webdav).toMatchObject({ accessTypes: ['datatx'], size: 12 });
  });

  test('a web app for viewing, whose token opens nothing else', async () => {
    const { id } = await site.share(peer.bob, { viewOnly: true });
    const { webapp, webdav } = peer.got(id).protocol;
    expect(webdav).toBeUndefined();
    expect(webapp).toMatchObject({ permissions: ['view'], targets: ['blank'], requirements: ['must-exchange-token'] });
    const bearer = await peer.bearer(id);
    const note = { id: 'x', client: '127.0.0.1' };
    const { sent } = site.app.sharing;
    expect((await sent.authoriseWebApp(bearer.slice(7), note)).grant).toMatchObject({ id, viewOnly: true });
    await expect(sent.authoriseWebApp(webapp.sharedSecret, note)).rejects.toMatchObject({ status: 401 });
    expect(await site.probe(bearer)).toBe(403);
    const other = await peer.bearer((await site.share(peer.bob)).id);
    await expect(sent.authoriseWebApp(other.slice(7), note)).rejects.toMatchObject({ status: 403 });
  });

  test('SSH, for the keys that the receiver returns and that share alone', async () => {
    const [key, stranger] = [1, 2].map(() =>
      generateKeyPairSync('ed25519').publicKey.export({ type: 'spki', format: 'der' }),
    );
    const receiver = await startPeerOf(site);
    const userOf = ({ id }) => receiver.got(id).protocol.ssh.uri.split('@')[0];
    const keyless = await site.share(receiver.bob, { protocols: ['ssh'] });
    expect(keyless.reason).toMatch(/no SSH key/);
    receiver.on('POST /ocm/shares', {
      status: 201,
      json: { recipientPublicKeys: ['rubbish', `ssh-ed25519 ${key.toString('base64')} bob`] },
    });
    const share = await site.share(receiver.bob, { protocols: ['ssh'] });
    expect(receiver.got(share.id).protocol.ssh.uri).toBe(`${userOf(share)}@127.0.0.1:${sftpPort}/`);

    const { sent } = site.app.sharing;
    expect((await sent.authoriseSsh(userOf(share), key)).id).toBe(share.id);
    await expect(sent.authoriseSsh(userOf(share), stranger)).rejects.toMatchObject({ status: 401 });
    await expect(sent.authoriseSsh(userOf(keyless), key)).rejects.toMatchObject({ status: 401 });
    await site.revoke(share.id);
    await expect(sent.authoriseSsh(userOf(share), key)).rejects.toMatchObject({ status: 401 });
  });

  test('no protocol that the peer does not list', async () => {
    const nextcloud = await startPeerOf(site, { product: 'nextcloud-33' });
    await expect(site.share(nextcloud.bob, { protocols: ['webapp'] })).rejects.toThrow(/does not list webapp/);
  });
});

describe('changing and ending a share', () => {
  test('a token that is already out follows a change at once, and the peer is told', async () => {
    const { id } = await site.share(peer.bob);
    const authorization = await peer.bearer(id);
    const put = async () =>
      (await fetch(`${site.url}/ocm/dav/new.txt`, { method: 'PUT', body: 'x', headers: { authorization } })).status;
    expect(await put()).toBe(403);
    await site.update(id, { write: true });
    expect(await put()).toBe(201);
    await site.update(id, { write: false });
    expect(await put()).toBe(403);
    await site.drained(peer);
    const changes = peer.told('SHARE_CHANGE_PERMISSION').filter(({ providerId }) => providerId === id);
    expect(changes.map(({ notification }) => notification.file.permissions)).toEqual([['read', 'write'], ['read']]);
  });

  test("a change of writing moves every folder's ETag, so that Nextcloud reads the permissions again", async () => {
    writeFiles(site.files, { 'alice/deep/a/b/c.txt': 'x' });
    const { id } = await site.share(peer.bob, { path: '/deep' });
    const headers = { authorization: await peer.bearer(id), depth: '0' };
    async function etagOf(path) {
      const reply = await fetch(`${site.url}/ocm/dav/${path}`, { method: 'PROPFIND', headers });
      return /getetag[^>]*>([^<]+)</.exec(await reply.text())[1];
    }
    const etags = () => Promise.all(['', 'a/', 'a/b/'].map(etagOf));
    const before = await etags();
    await site.update(id, { write: true });
    expect(new Set([...before, ...(await etags())]).size).toBe(6);
  });

  test('another product can be given an earlier expiry, but not a later one', async () => {
    const { id } = await site.share(peer.bob, { expiresAt: inHours(2) });
    for (const expiresAt of [inHours(3), null]) {
      await expect(site.update(id, { expiresAt })).rejects.toMatchObject({
        details: { hint: expect.stringContaining('share again') },
      });
    }
    const expiresAt = inHours(1);
    expect(await site.update(id, { expiresAt })).toMatchObject({ expiresAt });
  });

  test('after a revoke the very next request is refused, the peer is told, and the secret is erased', async () => {
    const { id } = await site.share(peer.bob);
    const bearer = await peer.bearer(id);
    const secret = secretIn(peer.got(id));
    expect(await site.probe(bearer)).toBe(207);
    expect(await openedSecrets(site)).toContain(secret);
    expect((await site.revoke(id)).state).toBe('revoked');
    expect(await site.probe(bearer)).toBe(401);
    expect((await peer.exchange(secret)).json.error).toBe('invalid_grant');
    await site.revoke(id);
    await site.drained(peer);
    expect(peer.told('SHARE_UNSHARED').filter(({ providerId }) => providerId === id)).toMatchObject([
      { notification: { sharedSecret: secret } },
    ]);
    expect(await openedSecrets(site)).not.toContain(secret);
    await expect(site.update(id, { write: true })).rejects.toMatchObject({ code: 'share_ended' });
  });

  test('it closes at the moment of its expiry, and then the peer is told', async () => {
    const { id, expiresAt } = await site.share(peer.bob, { expiresAt: Date.now() + 100_000 });
    const bearer = await peer.bearer(id);
    passTime(0);
    vi.setSystemTime(expiresAt - 1);
    expect(await site.probe(bearer)).toBe(207);
    vi.setSystemTime(expiresAt);
    expect(await site.probe(bearer)).toBe(401);
    expect((await site.sent(id)).state).toBe('expired');
    await eventually(() => expect(peer.told('SHARE_UNSHARED').at(-1).providerId).toBe(id));
  });

  test('a removed folder takes the shares at and below it, and not its namesakes', async () => {
    const paths = ['/proj', '/proj/sub/x.txt', '/proj2', '/Proj'];
    writeFiles(site.files, { 'alice/proj/sub/x.txt': 'x', 'alice/proj2/': '', 'alice/Proj/': '' });
    const shares = await Promise.all(paths.map((path) => site.share(peer.bob, { path })));
    await site.app.files.home('alice').remove(pathFromText('/proj'));
    const states = await Promise.all(shares.map(async ({ id }) => (await site.sent(id)).state));
    expect(states).toEqual(['revoked', 'revoked', 'sent', 'sent']);
  });
});
