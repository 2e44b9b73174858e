import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { pathFromText } from '../../src/dav/path.ts';
import { startFakePeer } from '../support/fake-peer.ts';
import { pageClient, signedIn } from '../support/page-client.ts';
import { startSidecar } from '../support/sidecar.ts';
import { totpCode } from '../users/fixture.ts';

let site, peer;
let recipients = 0;

beforeAll(async () => {
  const files = { 'alice/proj/a.txt': 'inside', 'alice/proj/sub/p.png': 'png', 'alice/private.txt': 'outside' };
  [site, peer] = await Promise.all([startSidecar({ users: ['alice', 'carol'], files }), startFakePeer()]);
});

afterEach(() => vi.useRealTimers());

describe('the app of a share that we sent', () => {
  async function offer({ path = 'proj', ...options } = {}) {
    const shareWith = `user${recipients++}@${peer.host}`;
    const { id } = await site.app.sharing.sent.create({
      user: 'alice',
      path: pathFromText(path),
      shareWith,
      protocols: ['webapp'],
      ...options,
    });
    const { webapp, webdav } = peer.received('/shares').at(-1).json.protocol;
    const secret = (webapp ?? webdav).sharedSecret;
    const exchange = async () => {
      const form = new URLSearchParams({ grant_type: 'authorization_code', client_id: peer.host, code: secret });
      return (await peer.post(`${site.url}/ocm/token`, form)).json.access_token;
    };
    return { id, uri: webapp?.uri, secret, exchange, token: await exchange() };
  }

  async function enter({ uri, token }, back = `${peer.url}/again?share=1`, client = pageClient(site)) {
    const body = new URLSearchParams({ access_token: token, expired_session_redirect_uri: back });
    const page = await client.open(uri, { method: 'POST', body, headers: { 'sec-fetch-site': 'cross-site' } });
    return Object.assign(client, { page });
  }

  function expire() {
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 400_000 });
  }

  test('opens to a posted token, shows the share alone, and may be framed only by the receiver', async () => {
    const share = await offer();
    const { page } = await enter(share);
    expect(page.text).toContain('a.txt');
    expect(page.html).not.toMatch(new RegExp(`private.txt|${share.token}|/ocm/ui/(files|inbox|settings)`));
    expect(page.headers.get('content-security-policy')).toMatch(
      new RegExp(`frame-ancestors https://${peer.host} http://${peer.host}$`),
    );
  });

  test('opens to nothing else', async () => {
    const [share, other, plain] = [await offer(), await offer(), await offer({ protocols: ['webdav'] })];
    for (const token of ['', 'rubbish', share.secret, other.token, plain.token]) {
      const { page, cookies } = await enter({ uri: share.uri, token });
      expect([page.status, cookies.size]).toEqual([403, 0]);
    }
    const owner = await signedIn(site, 'alice');
    for (const path of [
      `?access_token=${share.token}`,
      `/files?access_token=${share.token}`,
      '/files/download?path=a.txt',
    ]) {
      expect((await owner.open(share.uri + path, { headers: { authorization: `Bearer ${share.token}` } })).status).toBe(
        403,
      );
    }
  });

  test('a session opens no other share, no path above its own, and none of the user’s pages', async () => {
    const [share, other] = [await offer(), await offer({ path: 'private.txt' })];
    const visitor = await enter(share, '');
    expect((await visitor.open(`${other.uri}/files`)).status).toBe(403);
    expect((await visitor.open(`${share.uri}/files?path=../private.txt`)).status).toBe(400);
    expect((await visitor.open(`${share.uri}/files?path=/private.txt`)).status).toBe(404);
    expect((await visitor.send('files')).location).toMatch(/sign-in/);
  });

  test('its cookies are kept to the share, and to the site that frames it', async () => {
    const { uri, token } = await offer();
    const { headers } = await pageClient(site).send(uri, {
      method: 'POST',
      body: new URLSearchParams({ access_token: token }),
    });
    const attributes = `Path=${new URL(uri).pathname}; HttpOnly; Secure; Partitioned; SameSite=None`;
    expect(headers.getSetCookie().map((line) => line.replace(/^[^;]*; /, ''))).toEqual([attributes, attributes]);
  });

  test('a single file is shown, and nothing beside it', async () => {
    const share = await offer({ path: 'private.txt' });
    const visitor = await enter(share);
    expect(visitor.page.text).toContain('outside');
    expect((await visitor.open(`${share.uri}/files?path=proj/a.txt`)).status).toBe(404);
  });

  test('`view` previews and offers no download, here or over WebDAV', async () => {
    const share = await offer({ viewOnly: true });
    const visitor = await enter(share);
    const preview = await visitor.open(`${share.uri}/files?path=a.txt`);
    expect(preview.text).toContain('inside');
    expect(visitor.page.html + preview.html).not.toContain('/download');
    expect((await visitor.open(`${share.uri}/files/image?path=sub/p.png`)).html).toBe('png');
    expect((await visitor.open(`${share.uri}/files/download?path=a.txt`)).status).toBe(403);
    expect((await visitor.open(`${share.uri}/files/image?path=a.txt`)).status).toBe(415);
    const overDav = await fetch(`${site.url}/ocm/dav/a.txt`, { headers: { authorization: `Bearer ${share.token}` } });
    expect([401, 403]).toContain(overDav.status);
  });

  test('writing needs the form’s token and the share’s permission, and never takes the root', async () => {
    const share = await offer({ write: true });
    const visitor = await enter(share);
    const put = (headers) => visitor.upload(`${share.uri}/files/upload?name=new.txt`, 'new', headers);
    expect((await put({ 'x-csrf-token': 'guess' })).status).toBe(403);
    expect((await put()).status).toBe(204);
    expect((await visitor.submit(`${share.uri}/files/delete?path=/`)).status).toBe(403);
    await site.app.sharing.sent.update(share.id, { write: false }, 'alice');
    expect((await visitor.submit(`${share.uri}/files/delete?path=new.txt`)).status).toBe(403);
    expect((await visitor.submit(`${share.uri}/files/new-folder`, { name: 'made' })).status).toBe(403);
    expect(readFileSync(join(site.files, 'alice/proj/new.txt'), 'utf8')).toBe('new');
    expect(existsSync(join(site.files, 'alice/proj/made'))).toBe(false);
  });

  test('an expired session returns to the receiver, and then goes on where it was', async () => {
    const share = await offer();
    const visitor = await enter(share);
    expire();
    expect((await visitor.open(`${share.uri}/files?path=sub`)).location).toBe(`${peer.url}/again?share=1`);
    const { page } = await enter({ uri: share.uri, token: await share.exchange() }, undefined, visitor);
    expect(page.text).toContain('p.png');
  });

  test('it returns to no other address', async () => {
    const share = await offer();
    const elsewhere = ['https://example.org/', `${peer.url}@example.org/`, `blob:${peer.url}/x`, 'javascript:alert(1)'];
    const visitors = await Promise.all(elsewhere.map((back) => enter(share, back)));
    expire();
    for (const visitor of visitors) {
      expect(await visitor.open(`${share.uri}/files`)).toMatchObject({ status: 403, location: null });
    }
  });

  test('denying the receiver ends a session at once, on a page that leads to no sign-in here', async () => {
    const share = await offer();
    const visitor = await enter(share);
    site.reload({ peers: { deny: [peer.host] } });
    const page = await visitor.open(`${share.uri}/files?path=a.txt`);
    site.reload({ peers: { deny: [] } });
    expect(page.status).toBe(403);
    expect(page.text).not.toMatch(/inside|my files/);
  });

  test('revoking ends a session at once, and its token does not send the browser round in a circle', async () => {
    const share = await offer();
    const visitor = await enter(share);
    await site.app.sharing.sent.revoke(share.id, 'alice');
    expect((await visitor.open(`${share.uri}/files/download?path=a.txt`)).location).toBe(`${peer.url}/again?share=1`);
    expect((await enter(share, undefined, visitor)).page).toMatchObject({ status: 403, location: null });
  });
});

describe('opening the app of a share that we received', () => {
  const secret = 'theSecretOfTheWebApp';

  async function receive(targets, requirements = []) {
    const webapp = {
      uri: `${peer.url}/app?a="b"`,
      sharedSecret: secret,
      targets,
      permissions: ['read'],
      requirements: ['must-exchange-token', ...requirements],
    };
    await peer.post(
      `${site.url}/ocm/shares`,
      peer.share(`alice@${site.host}`, { name: `App ${recipients++}`, protocol: { name: 'multi', webapp } }),
    );
    const recipient = { user: 'alice', groups: [] };
    const { id } = (await site.app.sharing.inbox.list(recipient)).find(({ state }) => state === 'pending');
    await site.app.sharing.inbox.accept(recipient, id);
    return id;
  }

  beforeAll(() =>
    peer.on('POST /ocm/token', { json: { access_token: 'theToken', token_type: 'Bearer', expires_in: 300 } }),
  );

  test('posts a token into a frame, and keeps the secret from the browser', async () => {
    const id = await receive(['iframe']);
    const alice = await signedIn(site, 'alice');
    const page = await alice.open(`inbox/${id}/app`);
    expect(page.html).toContain(`action="${peer.url}/app?a=%22b%22" target="app"`);
    expect(page.value('access_token')).toBe('theToken');
    expect(page.html).not.toMatch(new RegExp(`${secret}|new tab|top-navigation`));
    expect(page.headers.get('content-security-policy')).toContain(
      `form-action 'self' ${peer.url}; frame-src 'self' ${peer.url};`,
    );

    const again = await alice.open(page.value('expired_session_redirect_uri'));
    expect(again.value('access_token')).toBe('theToken');
    expect(again.headers.get('content-security-policy')).toMatch(/frame-ancestors 'self'$/);
    expect((await alice.open(`inbox/${id}/launch`)).text).toContain('cannot open in a tab');
  });

  test('opens a tab where the share allows no frame', async () => {
    const id = await receive(['blank']);
    const alice = await signedIn(site, 'alice');
    expect((await alice.open('inbox')).html).toContain(`href="/ocm/ui/inbox/${id}/launch" target="_blank"`);
    expect((await alice.open(`inbox/${id}/launch`)).value('access_token')).toBe('theToken');
    expect((await alice.open(`inbox/${id}/launch?target=iframe`)).html).not.toContain('theToken');
  });

  test('gives no token without a sign-in, to another user, or without a second factor that is required', async () => {
    const [id, guarded] = [await receive(['iframe', 'blank']), await receive(['iframe', 'blank'], ['must-use-mfa'])];
    const alice = await signedIn(site, 'alice');
    for (const [client, share] of [
      [pageClient(site), id],
      [await signedIn(site, 'carol'), id],
      [alice, guarded],
    ]) {
      for (const page of ['app', 'launch', 'launch?target=iframe']) {
        expect((await client.open(`inbox/${share}/${page}`)).html).not.toContain('theToken');
      }
    }
    expect((await alice.open(`inbox/${guarded}/app`)).text).toContain('Use a second factor');
  });
});

test('between two sidecars, an app that needs a second factor opens only in a sign-in that has one', async () => {
  const there = await startSidecar({ users: ['bob'] });
  site.reload({ peers: { trustMfa: [there.host] } });
  const wish = { user: 'alice', path: pathFromText('proj'), shareWith: `bob@${there.host}`, requireMfa: true };
  await site.app.sharing.sent.create({ ...wish, protocols: ['webapp'] });
  const [{ id }] = await there.app.sharing.inbox.list({ user: 'bob', groups: [] });
  const bob = await signedIn(there, 'bob');
  await bob.submit(`inbox/${id}/accept`);
  const exchanges = () => site.logs.filter(({ msg, peer }) => msg === 'POST /ocm/token' && peer === there.host).length;
  async function isShutOut(client) {
    for (const page of ['app', 'launch', 'launch?target=iframe', 'launch?target=iframe&again=1']) {
      expect((await client.open(`inbox/${id}/${page}`)).html, page).not.toContain('access_token');
    }
  }
  await isShutOut(bob);
  expect(exchanges()).toBe(0);

  const link = ({ html }, text) => new RegExp(`href="([^"]+)"[^>]*>${text}`).exec(html)[1];
  const stepUp = await bob.open(link(await bob.open(`inbox/${id}/app`), 'Use a second factor'));
  const setUp = await bob.open(link(stepUp, 'Set up an authenticator'));
  const [, secret] = /<code>(\w+)</.exec(setUp.html);
  const [, action] = /action="([^"]*totp[^"]*)"/.exec(setUp.html);
  expect(link(await bob.open('settings/totp?next=//elsewhere.invalid/'), 'Cancel')).toBe('/ocm/ui/');
  expect(
    link(await bob.submit(action, { code: totpCode(secret), password: 'bob-password' }), 'I have saved them'),
  ).toBe(`/ocm/ui/inbox/${id}/app`);
  const launch = await bob.open(`inbox/${id}/launch`);
  const [, uri] = /action="([^"]+)"/.exec(launch.html);
  const body = new URLSearchParams({ access_token: launch.value('access_token') });
  expect((await pageClient(site).open(uri, { method: 'POST', body })).text).toContain('a.txt');
  expect(exchanges()).toBe(1);

  // A token now exists, and neither the password alone nor a sign-in that has lost its factor gets it.
  await isShutOut(await signedIn(there, 'bob'));
  await bob.open('settings');
  expect((await bob.submit('settings/totp/disable', { code: totpCode(secret, 1) })).text).toContain('is off');
  await isShutOut(bob);
});
