import { Readable } from 'node:stream';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { membersOf, streamOf } from '../../../src/files/reading.ts';
import { FALL_BACK_MS, REFUSAL_PAUSE_MS, ROOT_FRESH_MS } from '../../../src/sharing/received/limits.ts';
import { basic, startSidecar } from '../../support/sidecar.ts';
import { bob, dav, eventually, hrefsIn, list } from './pair.ts';
import { entry, multistatus, NEXTCLOUD, scriptedPeer } from './scripted-peer.ts';

let b = null;
beforeAll(async () => {
  b = await startSidecar({ users: ['bob'] });
});
afterEach(() => vi.useRealTimers());

const later = (ms) => vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + ms });
const credentialsAt = (peer) => peer.seen.splice(0).map(({ headers }) => headers.authorization);
const refuse = (response) => response.writeHead(401, { 'www-authenticate': 'Basic realm="peer"' }).end('Log in');

/** A share whose root has been seen once, so that each later request of ours is one request to the peer. */
async function mounted(product, options) {
  const peer = await scriptedPeer(product);
  const share = await peer.offer(b, options);
  await dav(b, 'GET', `${share.path}/f`);
  const first = credentialsAt(peer);
  return { peer, share, first, get: () => dav(b, 'GET', `${share.path}/f`) };
}

describe('the code flow', () => {
  const required = { requirements: ['must-exchange-token'] };

  test('requests that arrive together share one exchange, and the secret is never sent', async () => {
    const peer = await scriptedPeer('draft');
    const share = await peer.offer(b, required);
    const replies = await Promise.all(Array.from({ length: 10 }, () => dav(b, 'GET', `${share.path}/f`)));
    expect(replies.map(({ status }) => status)).toEqual(Array(10).fill(200));
    expect([peer.exchanges, new Set(credentialsAt(peer))]).toEqual([1, new Set(['Bearer token-1'])]);
  });

  test('a token is renewed before it lapses, and serves on while renewal fails', async () => {
    const { peer, get } = await mounted('draft', required);
    later(200_000);
    await get();
    later(50_000);
    await get();
    peer.tokenStatus = 500;
    later(250_000);
    await get();
    expect(credentialsAt(peer)).toEqual(['Bearer token-1', 'Bearer token-2', 'Bearer token-2']);
    later(51_000);
    expect([(await get()).status, peer.seen]).toEqual([502, []]);
  });

  test('a token outlasts a restart, sealed, and is deleted once it has lapsed', async () => {
    const { peer, get } = await mounted('draft', required);
    const stored = () => b.app.db.sql.selectFrom('peerTokens').selectAll().execute();
    await b.restart();
    await get();
    expect([peer.exchanges, credentialsAt(peer).at(-1)]).toEqual([1, 'Bearer token-1']);
    expect(JSON.stringify([await stored(), b.logs])).not.toContain('token-1');
    later(3_600_000);
    await b.restart();
    await eventually(async () => expect(await stored()).toEqual([]));
  });

  test('after a 401 the request is repeated with a new token', async () => {
    const { peer, get } = await mounted('draft', required);
    peer.answer = ({ headers }, response) => headers.authorization === 'Bearer token-1' && refuse(response);
    const replies = await Promise.all([get(), get(), get()]);
    expect([replies.map(({ text }) => text), peer.exchanges]).toEqual([['content', 'content', 'content'], 2]);
  });

  test.each([10, 1_000_000])('an upload of %i bytes is not lost to a token that the peer forgot', async (size) => {
    const { peer, share } = await mounted('draft', required);
    peer.answer = ({ headers }, response) => headers.authorization === 'Bearer token-1' && refuse(response);
    expect((await dav(b, 'PUT', `${share.path}/f`, { body: Buffer.alloc(size) })).status).toBe(201);
    expect(peer.seen.at(-1)).toMatchObject({ method: 'PUT', bytes: size, headers: { 'content-length': String(size) } });
  });

  test('where it is not required, a failed exchange falls back to the secret, and is tried again later', async () => {
    const peer = await scriptedPeer('draft');
    const share = await peer.offer(b);
    peer.tokenStatus = 400;
    await list(b, share.path);
    await list(b, share.path);
    expect([peer.exchanges, new Set(credentialsAt(peer))]).toEqual([1, new Set(['Bearer the-secret'])]);
    peer.tokenStatus = 200;
    later(FALL_BACK_MS);
    await dav(b, 'GET', `${share.path}/f`);
    expect(credentialsAt(peer)).toEqual(['Bearer token-2']);
  });

  test('so does a token that the peer gives and does not take', async () => {
    const { peer, get } = await mounted('draft');
    peer.answer = ({ headers }, response) => headers.authorization.includes('token') && refuse(response);
    expect([(await get()).status, (await get()).status]).toEqual([200, 200]);
    expect(credentialsAt(peer)).toEqual(['Bearer token-1', 'Bearer token-2', 'Bearer the-secret', 'Bearer the-secret']);
  });

  test('where it is required, a refused code ends in 403 and is not offered again at once', async () => {
    const peer = await scriptedPeer('draft');
    const share = await peer.offer(b, required);
    peer.tokenStatus = 400;
    expect([(await list(b, share.path)).status, (await list(b, share.path)).status]).toEqual([403, 403]);
    expect([peer.exchanges, peer.seen]).toEqual([1, []]);
  });

  test('each visit to a web app gets a new token and never the secret', async () => {
    const peer = await scriptedPeer('draft');
    const webapp = {
      uri: `${peer.url}/app`,
      sharedSecret: 'the-secret',
      targets: ['iframe'],
      permissions: ['view'],
      ...required,
    };
    const { id } = await peer.offer(b, { ...required, protocols: { webapp } });
    expect(await b.app.received.openWebApp(bob, id)).toEqual({
      url: webapp.uri,
      targets: ['iframe'],
      accessToken: 'token-1',
    });
    expect((await b.app.received.openWebApp(bob, id)).accessToken).toBe('token-2');
    await expect(b.app.received.openWebApp(bob, (await peer.offer(b)).id)).rejects.toMatchObject({ code: 'no_webapp' });
  });

  test('no token is fetched for a web app without the second factor, for a denied peer, or while switched off', async () => {
    const peer = await scriptedPeer('draft');
    const requirements = ['must-exchange-token', 'must-use-mfa'];
    const webapp = { uri: `${peer.url}/app`, sharedSecret: 'the-secret', permissions: ['view'], requirements };
    const { id } = await peer.offer(b, { requirements, protocols: { webapp } });
    const open = (mfa) => b.app.received.openWebApp({ ...bob, mfa }, id);
    await expect(open(false)).rejects.toMatchObject({ code: 'mfa_required' });
    b.reload({ peers: { deny: [peer.host] } });
    await expect(open(true)).rejects.toMatchObject({ status: 403 });
    await b.restart({ peers: { deny: [] }, webapp: { enabled: false } });
    await expect(open(true)).rejects.toMatchObject({ code: 'switched_off' });
    await b.restart({ webapp: { enabled: true } });
    expect((await open(true)).accessToken).toBe('token-1');
  });
});

describe('a peer that refuses the secret', () => {
  test('is never shown as a wrong password, and is asked less and less often', async () => {
    const { peer, get } = await mounted('nextcloud-33');
    peer.answer = (_, response) => refuse(response);
    const asked = [];
    for (const wait of [0, 0, REFUSAL_PAUSE_MS.first, REFUSAL_PAUSE_MS.first, REFUSAL_PAUSE_MS.first]) {
      later(wait);
      const reply = await get();
      expect([reply.status, reply.headers['www-authenticate']]).toEqual([403, undefined]);
      asked.push(credentialsAt(peer).length);
    }
    // The file, and then the root.
    expect(asked).toEqual([2, 0, 2, 0, 2]);
    peer.answer = undefined;
    later(REFUSAL_PAUSE_MS.most);
    expect((await get()).status).toBe(200);
  });

  test.each(['nextcloud-33', 'draft'])('for one file, as %s, still serves the others', async (product) => {
    const { peer, share, get } = await mounted(product);
    peer.answer = ({ url }, response) => url.endsWith('/locked') && refuse(response);
    expect([(await dav(b, 'GET', `${share.path}/locked`)).status, (await get()).status]).toEqual([403, 200]);
  });

  test('for one write can still be read', async () => {
    const { peer, share, get } = await mounted('nextcloud-33');
    peer.answer = ({ method }, response) => method === 'DELETE' && refuse(response);
    expect([(await dav(b, 'DELETE', `${share.path}/f`)).status, (await get()).status]).toEqual([403, 200]);
  });
});

describe('dialects', () => {
  test.each(Object.keys(NEXTCLOUD))('%s: a `file` that is a folder, from its recorded answer', async (product) => {
    const peer = await scriptedPeer(product);
    peer.answer = ({ method }, response) =>
      method === 'PROPFIND' && response.writeHead(207).end(NEXTCLOUD[product].itsAnswerToPropfind);
    const share = await peer.offer(b, { resourceType: 'file' });
    expect(hrefsIn(await list(b, share.path))).toEqual([`${share.path}/`, `${share.path}/r.txt`]);
    expect(await Readable.from(membersOf(b.app.received.files(bob, share.id), [])).toArray()).toMatchObject([
      { name: 'r.txt', size: 6 },
    ]);
    await dav(b, 'GET', `${share.path}/r.txt`);
    expect(peer.seen.at(-1)).toMatchObject({
      url: '/public.php/webdav/r.txt',
      headers: { authorization: basic('the-secret', '') },
    });
  });

  test('ownCloud: the secret is a Basic user name at its one WebDAV path', async () => {
    const { peer, get } = await mounted('owncloud');
    await get();
    expect(peer.seen).toMatchObject([
      { url: '/public.php/webdav/f', headers: { authorization: basic('the-secret', '') } },
    ]);
  });

  test('Nextcloud: a single file is the root itself, and its letters say what is allowed', async () => {
    const peer = await scriptedPeer('nextcloud-33');
    const letters = '<oc:permissions xmlns:oc="http://owncloud.org/ns">SG</oc:permissions>';
    peer.answer = ({ method, url }, response) =>
      method === 'PROPFIND' && multistatus(response, [entry(url, 7, letters)]);
    const share = await peer.offer(b, { resourceType: 'file' });
    expect((await dav(b, 'GET', share.path)).text).toBe('content');
    expect(peer.seen.at(-1).url).toBe('/public.php/webdav/');
    expect((await b.app.received.files(bob, share.id).stat([])).access).toBe('read-only');
  });

  test('Nextcloud: rights that only its listings state show from the first request, in the list too, and change', async () => {
    const peer = await scriptedPeer('nextcloud-33');
    let letters = 'SG';
    peer.answer = ({ url }, response) =>
      multistatus(response, [
        entry(url, undefined, `<permissions xmlns="http://owncloud.org/ns">${letters}</permissions>`),
      ]);
    const { path } = await peer.offer(b);
    const lettersIn = ({ text }) => /<oc:permissions>(\w*)/.exec(text.split(`<d:href>${path}/<`)[1])[1];
    expect(lettersIn(await list(b, path, '0'))).toBe('G');
    expect(lettersIn(await list(b, '/ocm/received/'))).toBe('G');
    letters = 'SGDNVCK';
    later(ROOT_FRESH_MS);
    expect(lettersIn(await list(b, path, '0'))).toBe('GDNVCK');
  });

  test.each([
    ['reva', 'the-secret'],
    ['ocis', 'the-secret'],
    ['opencloud', 'the-secret'],
  ])("%s: Bearer %s at the share's URI, and a length on every upload", async (product, bearer) => {
    const { peer, share, first } = await mounted(product);
    expect(new Set(first)).toEqual(new Set([`Bearer ${bearer}`]));
    const headers = { 'transfer-encoding': 'chunked', 'x-expected-entity-length': '200000' };
    await dav(b, 'PUT', `${share.path}/f`, { headers, body: Buffer.alloc(200_000) });
    expect(peer.seen.at(-1)).toMatchObject({ url: `${peer.root}/f`, headers: { 'content-length': '200000' } });
  });

  test('Reva: hrefs that lack its prefix', async () => {
    const { peer, share } = await mounted('reva');
    peer.answer = (_, response) => multistatus(response, [entry('/key/sub/'), entry('/key/sub/x', 1)]);
    expect(hrefsIn(await list(b, `${share.path}/sub`))).toEqual([`${share.path}/sub/`, `${share.path}/sub/x`]);
  });

  test('Reva: a single file is asked for at Depth 0, and answers under another name', async () => {
    const peer = await scriptedPeer('reva');
    peer.answer = ({ url }, response) => multistatus(response, [entry(`${url}/report.txt`, 7)]);
    const share = await peer.offer(b, { resourceType: 'file' });
    expect(hrefsIn(await list(b, share.path))).toEqual([share.path]);
    expect(new Set(peer.seen.map(({ headers }) => headers.depth))).toEqual(new Set(['0']));
  });

  test.each([
    ['opencloudmesh-go', 0],
    ['draft', 2],
  ])('%s with no PROPFIND: the file is described from HEAD', async (product, propfinds) => {
    const peer = await scriptedPeer(product);
    peer.answer = ({ method }, response) => method === 'PROPFIND' && response.writeHead(405).end();
    const share = await peer.offer(b, { resourceType: 'file' });
    const listing = await list(b, share.path);
    expect([hrefsIn(listing), (await dav(b, 'GET', share.path)).text]).toEqual([[share.path], 'content']);
    expect(listing.text).toContain('<d:getcontentlength>7</d:getcontentlength>');
    expect(peer.seen.filter(({ method }) => method === 'PROPFIND')).toHaveLength(propfinds);
  });

  test('a plain server: a folder needs its slash, and Range is ignored', async () => {
    const { peer, share } = await mounted('draft');
    peer.answer = ({ url }, response) => url.endsWith('/sub') && response.writeHead(301, { location: `${url}/` }).end();
    expect(hrefsIn(await list(b, `${share.path}/sub`))).toEqual([`${share.path}/sub/`]);
    const file = await streamOf(b.app.received.files(bob, share.id), ['f'], { offset: 3 });
    expect([file.size, String(Buffer.concat(await file.body.toArray()))]).toEqual([4, 'tent']);
  });
});

describe('what never reaches the peer', () => {
  test("the user's password, cookies and other headers", async () => {
    const { peer, share } = await mounted('draft');
    await dav(b, 'GET', `${share.path}/f?x=1`, {
      headers: { cookie: 'session=1', 'x-forwarded-for': 'me', referer: b.url },
    });
    expect(peer.seen.map(({ method }) => method)).toContain('GET');
    expect(JSON.stringify(peer.seen)).not.toMatch(/Basic|session|forwarded|referer|x=1/);
  });

  test('a change to the root, or one that leads out of the share', async () => {
    const { peer, share } = await mounted('draft');
    const { path } = share;
    const attempts = [
      ['DELETE', path],
      ['DELETE', `${path}/./`],
      ['MOVE', path, { destination: `${path}/x` }],
      ['MOVE', `${path}/f`, { destination: `${path}/` }],
      ['COPY', `${path}/f`, { destination: path }],
      ['COPY', `${path}/f`, { destination: `${peer.url}${path}/g` }],
      ['COPY', `${path}/f`, { destination: `${path}/%2e%2e/g` }, 400],
      ['DELETE', `${path}/f`, { if: `</ocm/dav/f> (<urn:x>)` }],
    ];
    for (const [method, url, headers, status = 403] of attempts) {
      expect((await dav(b, method, url, { headers })).status, `${method} ${JSON.stringify(headers)}`).toBe(status);
    }
    expect(peer.seen).toEqual([]);
  });

  test('any write to a read-only share', async () => {
    const { peer, share } = await mounted('draft', { permissions: ['read'] });
    for (const method of ['PUT', 'MKCOL', 'DELETE', 'MOVE', 'COPY', 'PROPPATCH', 'LOCK', 'UNLOCK']) {
      expect((await dav(b, method, `${share.path}/f`, { headers: { destination: `${share.path}/g` } })).status).toBe(
        403,
      );
    }
    expect(peer.seen).toEqual([]);
  });

  test('a request of a member who has left the group', async () => {
    const peer = await scriptedPeer('draft');
    b.reload({ users: { bob: { groups: ['lab'] } } });
    const { path } = await peer.offer(b, { group: 'lab' });
    expect((await dav(b, 'GET', `${path}/f`)).status).toBe(200);
    b.reload({ users: { bob: { groups: [] } } });
    peer.seen.length = 0;
    expect([(await dav(b, 'GET', `${path}/f`)).status, peer.seen]).toEqual([404, []]);
    expect(hrefsIn(await list(b, '/ocm/received/'))).not.toContain(`${path}/`);
  });

  test('a request without the second factor that the share needs', async () => {
    const peer = await scriptedPeer('draft');
    const share = await peer.offer(b, { requirements: ['must-use-mfa'] });
    expect((await list(b, share.path)).status).toBe(403);
    await expect(b.app.received.files(bob, share.id).stat([])).rejects.toMatchObject({ code: 'mfa_required' });
    await expect(b.app.received.openWebApp(bob, share.id)).rejects.toMatchObject({ code: 'mfa_required' });
    expect([peer.seen, peer.exchanges]).toEqual([[], 0]);
    expect(await b.app.received.files({ ...bob, mfa: true }, share.id).stat([])).toMatchObject({
      isFolder: true,
    });
  });
});
