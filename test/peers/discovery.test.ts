import { promises as dns } from 'node:dns';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { pruneUncalledPeers } from '../../src/db/peers/peers.ts';
import { parseServer } from '../../src/ocm/address.ts';
import { startFakePeer } from '../support/fake-peer.ts';
import { at, later, startPeers } from './setup.ts';

let own = null;
beforeAll(async () => {
  own = await startPeers();
});
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
  own.reload();
});

const paths = (peer) => peer.requests.map(({ path }) => path);
const ANONYMOUS = { anonymous: true };

describe('finding a peer', () => {
  test('tries the three paths in order, past pages that are no discovery', async () => {
    const peer = await startFakePeer({ product: 'nextcloud-27' });
    peer.on('GET /.well-known/ocm', { body: '<html>Sign in</html>' });
    peer.on('GET /ocm-provider', { json: { error: 'unknown' } });
    expect(await own.peers.discover(at(peer))).toMatchObject({ base: peer.url, dialect: { name: 'nextcloud' } });
    expect(paths(peer)).toEqual(['/.well-known/ocm', '/ocm-provider', '/ocm-provider/']);
  });

  test('follows a redirect, and not for ever', async () => {
    const [front, peer] = [await startFakePeer(), await startFakePeer()];
    front.on('GET /*', { status: 301, headers: { location: `${peer.url}/.well-known/ocm` } });
    expect((await own.peers.discover(at(front))).discovery.endPoint).toBe(`${peer.url}/ocm`);
    peer.on('GET /*', { status: 302, headers: { location: '/again' } });
    await expect(own.peers.discover(at(peer))).rejects.toThrow('redirects more than 3 times');
  });

  test.each([
    [{ status: 404 }, 'peer_not_ocm', 'publishes no discovery'],
    [{ status: 503 }, 'peer_unreachable', 'HTTP 503'],
    [{ json: { enabled: false, apiVersion: '1.0', endPoint: '/ocm' } }, 'peer_not_ocm', 'switched OCM off'],
    [{ json: { enabled: true, apiVersion: '1.0' } }, 'peer_not_ocm', 'endPoint is missing'],
    [{ json: { padding: 'x'.repeat(40_000) } }, 'peer_not_ocm', 'larger than'],
    [{ body: '['.repeat(15_000) + ']'.repeat(15_000) }, 'peer_not_ocm', 'publishes no discovery'],
  ])('%#: names the peer and the cause', async (answer, code, cause) => {
    const peer = await startFakePeer();
    peer.on('GET /*', answer);
    const error = await own.peers.discover(at(peer)).catch((thrown) => thrown);
    expect(error).toMatchObject({ status: 502, code, message: expect.stringContaining(cause) });
    expect(error.message).toContain(peer.host);
  });

  test('under a sub-path, which is remembered for the host', async () => {
    const peer = await startFakePeer({ product: 'nextcloud-33', subPath: '/nc' });
    await expect(own.peers.discover(at(peer))).rejects.toMatchObject({ code: 'peer_not_ocm' });
    expect(await own.peers.authenticate(own.request(peer), parseServer(`${peer.url}/`))).toMatchObject({
      signed: true,
    });
    await own.restart();
    await own.peers.post(at(peer), 'shares', {});
    expect(paths(peer).at(-1)).toBe('/nc/index.php/ocm/shares');
  });

  test.each(['/a/b/c/d', '/nc%2Fpublic'])('not under the path %s', async (subPath) => {
    const peer = await startFakePeer({ subPath });
    await expect(own.peers.discover(parseServer(peer.url))).rejects.toThrow('three plain segments');
    expect(peer.requests).toEqual([]);
  });

  test('under the shortest path that has a document', async () => {
    const peer = await startFakePeer({ subPath: '/a/nc' });
    const planted = `${peer.url}/eve`;
    peer.on('GET /a/nc/eve/*', { json: { ...peer.discovery, endPoint: `${planted}/ocm` } });
    await expect(own.peers.discover(parseServer(planted))).rejects.toThrow(`is at ${peer.url}/ocm`);
    expect(paths(peer).join()).not.toContain('eve');
  });

  test('a document below some path cannot speak for a host that has a server', async () => {
    const peer = await startFakePeer();
    peer.on('GET /~eve/*', { json: { enabled: true, apiVersion: '1.5.0', endPoint: `${peer.url}/~eve/ocm` } });
    const planted = parseServer(`${peer.url}/~eve`);
    await expect(own.peers.discover(planted)).rejects.toThrow(`is at ${peer.url}/ocm`);
    peer.on('GET /.well-known/ocm', { status: 404 });
    await own.restart();
    await expect(own.peers.authenticate(own.request(peer, { scheme: 'none' }), planted)).rejects.toMatchObject({
      status: 401,
    });
    expect(paths(peer).join()).not.toContain('~eve');
  });

  test('an override forces the dialect, at once', async () => {
    const peer = await startFakePeer();
    expect((await own.peers.discover(at(peer))).dialect.name).toBe('draft');
    own.reload({ overrides: { [peer.host]: { dialect: 'reva' } } });
    expect((await own.peers.discover(at(peer))).dialect.name).toBe('reva');
  });
});

describe('remembering a peer', () => {
  test('callers share one look-up, for five minutes', async () => {
    const peer = await startFakePeer();
    await Promise.all([own.peers.discover(at(peer)), own.peers.recall(at(peer))]);
    later(290);
    await own.peers.discover(at(peer));
    expect(peer.requests).toHaveLength(1);
    later(20);
    await own.peers.discover(at(peer));
    expect(peer.requests).toHaveLength(2);
  });

  test('one that is down is recalled after a restart, and one never reached is not', async () => {
    const [peer, never] = [await startFakePeer(), await startFakePeer()];
    const seen = await own.peers.discover(at(peer));
    await Promise.all([peer.stop(), never.stop(), own.restart()]);
    await expect(own.peers.discover(at(peer))).rejects.toThrow('refused the connection');
    expect((await own.peers.recall(at(peer))).discovery).toEqual(seen.discovery);
    await expect(own.peers.recall(at(never))).rejects.toMatchObject({ code: 'peer_unreachable' });
    expect(await own.peers.status(never.host)).toBeUndefined();
  });

  test('keeps the last contact, the last error, and when the outage began', async () => {
    const peer = await startFakePeer();
    const post = () => own.peers.post(at(peer), 'shares', {}).catch(() => undefined);
    later(0);
    const start = Date.now();
    await post();
    later(10);
    peer.on('POST /ocm/shares', { status: 503 });
    await post();
    later(10);
    peer.on('POST /ocm/shares', { status: 502 });
    await post();
    expect(await own.peers.list()).toContainEqual({
      host: peer.host,
      dialect: 'draft',
      mustSign: true,
      pinsLegacyKey: false,
      lastContactAt: start,
      lastError: 'HTTP 502',
      lastErrorAt: start + 20_000,
      unreachableSince: start + 10_000,
    });
    peer.on('POST /ocm/shares', { status: 201 });
    await post();
    expect(await own.peers.status(peer.host)).toMatchObject({
      lastContactAt: start + 20_000,
      unreachableSince: undefined,
    });
  });

  test('only servers that anonymous callers named are pruned', async () => {
    const [named, called] = [await startFakePeer(), await startFakePeer()];
    for (const peer of [named, called]) await own.peers.discover(at(peer), ANONYMOUS);
    await own.peers.post(at(called), 'shares', {});
    await pruneUncalledPeers(own.runtime.db.sql, 0);
    expect(await own.peers.status(named.host)).toBeUndefined();
    expect(await own.peers.status(called.host)).toMatchObject({ mustSign: true });
  });
});

describe('anonymous look-ups', () => {
  test("are limited for one host, and never in our users' way", async () => {
    const peer = await startFakePeer();
    peer.on('GET /*', { status: 404 });
    later(0);
    const codes = [];
    for (let count = 0; count < 15; count++)
      codes.push(await own.peers.discover(at(peer), ANONYMOUS).catch(({ code }) => code));
    expect(codes).toEqual([...Array(10).fill('peer_not_ocm'), ...Array(5).fill('too_many_look_ups')]);
    peer.on('GET /*', { json: peer.discovery });
    expect((await own.peers.discover(at(peer))).host).toBe(peer.host);
  });

  test('are not shut out when the clock steps back', async () => {
    const [first, second] = [await startFakePeer(), await startFakePeer()];
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 3_600_000 });
    await own.peers.discover(at(first), ANONYMOUS);
    vi.useRealTimers();
    expect((await own.peers.discover(at(second), ANONYMOUS)).host).toBe(second.host);
  });

  test('are limited in all, and a flood does not shut out a peer that we work with', async () => {
    const friend = await startFakePeer();
    await own.peers.discover(at(friend));
    await own.restart();
    const noSuchHost = Object.assign(new Error('not found'), { code: 'ENOTFOUND' });
    vi.spyOn(dns, 'lookup').mockRejectedValue(noSuchHost);
    later(0);
    const codes = [];
    for (let count = 0; count < 130; count++) {
      codes.push(await own.peers.discover({ host: `localhost:${count + 1}` }, ANONYMOUS).catch(({ code }) => code));
    }
    expect(codes).toEqual([...Array(120).fill('peer_unreachable'), ...Array(10).fill('too_many_look_ups')]);
    expect(await own.peers.authenticate(own.request(friend), at(friend))).toMatchObject({ signed: true });
    await own.restart();
  });
});

describe('inspect', () => {
  test('shows the keys, the dialect and what blocks sharing', async () => {
    const peer = await startFakePeer({ product: 'opencloudmesh-go' });
    const report = await own.peers.inspect(at(peer));
    expect(report).toMatchObject({
      dialect: 'opencloudmesh-go',
      keys: [{ keyId: peer.key.kid, algorithm: 'Ed25519', scheme: 'rfc9421' }],
      talk: { signature: 'rfc9421', shape: 'multi' },
      problems: [expect.stringContaining('only after an invite')],
    });
    expect(report.notes).toContain('It takes read-only shares only.');
    peer.on('GET /ocm/jwks', { status: 404 });
    expect((await own.peers.inspect(at(peer))).problems[0]).toContain('key set answers HTTP 404');
  });

  test('tells the operator of oCIS what to add to the providers file', async () => {
    const { theirSteps, providersEntry } = await own.peers.inspect(at(await startFakePeer({ product: 'ocis' })));
    expect(theirSteps).toEqual([expect.stringContaining('providers file'), expect.stringContaining('invite')]);
    expect(providersEntry).toMatchObject({
      domain: own.host,
      services: [
        { endpoint: { type: { name: 'OCM' }, path: `${own.url}/ocm/` } },
        { endpoint: { type: { name: 'Webdav' } } },
      ],
    });
    const open = await own.peers.inspect(at(await startFakePeer()));
    expect([open.theirSteps, open.providersEntry]).toEqual([[], undefined]);
  });

  test('holds the peer against our policy', async () => {
    const peer = await startFakePeer({ product: 'nextcloud-27' });
    expect((await own.peers.inspect(at(peer))).problems).toEqual([]);
    own.reload({ requireSignatures: true, requireInvite: true, requireCodeFlow: true });
    const settings = (await own.peers.inspect(at(peer))).problems.map((problem) => /peers\.\w+/.exec(problem)[0]);
    expect(settings).toEqual(['peers.requireCodeFlow', 'peers.requireSignatures', 'peers.requireInvite']);
  });
});

test("the invite dialog must be on the server's own host", async () => {
  const peer = await startFakePeer();
  expect((await own.peers.inviteDialog(at(peer))).href).toBe(`${peer.url}/accept`);
  for (const inviteAcceptDialog of [undefined, `${peer.url}/accept`, `//${peer.host}/accept`, 'javascript:alert(1)']) {
    const other = await startFakePeer({ discovery: { inviteAcceptDialog } });
    await expect(own.peers.inviteDialog(at(other))).rejects.toMatchObject({ code: 'no_invite_dialog' });
  }
});
