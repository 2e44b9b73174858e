import { promises as dns } from 'node:dns';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { isPublicAddress } from '../../src/peers/address-guard.ts';
import { failuresOf } from '../../src/sharing/received/replies.ts';
import { cleanUpLater } from '../support/cleanup.ts';
import { startFakePeer } from '../support/fake-peer.ts';
import { at, startPeers } from './setup.ts';

let own = null;
beforeAll(async () => {
  own = await startPeers();
});
afterEach(() => {
  vi.restoreAllMocks();
  own.reload();
});

const get = (address) => {
  const url = new URL(address);
  const request = { method: 'GET', target: url.pathname, headers: { host: url.host } };
  const options = { key: undefined, failures: failuresOf(url.host, url.host) };
  return Promise.resolve().then(() => own.peers.dav(url, request, options));
};
const REFUSED = { status: 502, code: 'peer_address_refused' };

describe('the address guard', () => {
  test('tells public addresses from all others', () => {
    const open = ['1.2.3.4', '172.32.0.1', '2a00:1::1', '::ffff:1.2.3.4', '64:ff9b::102:304'];
    const closed = [
      ...['0.0.0.0', '0.1.2.3', '10.0.0.1', '100.64.0.1', '127.0.0.1', '169.254.169.254', '172.16.0.1', '192.168.1.1'],
      ...['192.0.0.1', '198.18.0.1', '224.0.0.1', '240.0.0.1', '255.255.255.255', '::', '::1', 'fc00::1', 'fe80::1%lo'],
      ...[
        'fec0::1',
        'ff02::1',
        '::ffff:127.0.0.1',
        '::7f00:1',
        '64:ff9b::a00:1',
        '64:ff9b:1::1',
        '2002:7f00:1::',
        '2001::1',
      ],
      ...['', 'localhost', '0x7f.1'],
    ];
    expect([...open, ...closed].filter(isPublicAddress)).toEqual(open);
  });

  test('refuses loopback however it is written, unless it is listed', async () => {
    const peer = await startFakePeer();
    expect((await get(peer.url)).status).toBe(404);
    own.reload({ privateNetworks: [] });
    for (const name of ['127.0.0.1', 'localhost', '2130706433', '[::ffff:127.0.0.1]']) {
      await expect(get(`http://${name}:${peer.port}/`), name).rejects.toMatchObject(REFUSED);
    }
    const error = await own.peers.discover(at(peer)).catch((thrown) => thrown);
    expect(error.details.hint).toContain('peers.privateNetworks');
    await expect(own.peers.authenticate(own.request(peer), at(peer))).rejects.toMatchObject({ status: 403 });
    expect(peer.requests).toHaveLength(1);
  });

  test('holds for each URL that a peer supplies, and for where it redirects', async () => {
    const hits = [];
    const inner = createServer((request, response) => hits.push(request.url) && response.end('{}'));
    await once(inner.listen(0, '127.0.0.2'), 'listening');
    cleanUpLater(() => inner.close());
    const url = `http://127.0.0.2:${inner.address().port}/inner`;
    own.reload({ privateNetworks: ['127.0.0.1'] });

    const peer = await startFakePeer({ discovery: { endPoint: url, tokenEndPoint: url, jwksUri: url } });
    await expect(own.peers.post(at(peer), 'shares', {})).rejects.toMatchObject(REFUSED);
    await expect(own.peers.exchangeCode(at(peer), 'code')).rejects.toMatchObject(REFUSED);
    await expect(own.peers.authenticate(own.request(peer), at(peer))).rejects.toMatchObject({ status: 403 });
    const redirecting = await startFakePeer();
    redirecting.on('GET /*', { status: 302, headers: { location: url } });
    await expect(own.peers.discover(at(redirecting))).rejects.toMatchObject(REFUSED);
    expect(hits).toEqual([]);
  });

  test('a stuck system resolver does not hold up a peer whose name server answers', async () => {
    const peer = await startFakePeer();
    vi.spyOn(dns, 'lookup').mockReturnValue(new Promise(() => {}));
    vi.spyOn(dns, 'resolve4').mockResolvedValue(['127.0.0.1']);
    vi.spyOn(dns, 'resolve6').mockRejectedValue(new Error('no data'));
    expect((await get(`http://localhost:${peer.port}/ocm/jwks`)).status).toBe(200);
  });

  test('plain HTTP, credentials in a URL and denied hosts are refused', async () => {
    const peer = await startFakePeer();
    await expect(get(`http://u:p@${peer.host}/`)).rejects.toMatchObject(REFUSED);
    own.reload({ deny: [peer.host] });
    await expect(get(peer.url)).rejects.toMatchObject({ status: 403 });
    own.reload({ plainHttp: false });
    await expect(get(peer.url)).rejects.toMatchObject(REFUSED);
    await expect(own.peers.discover({ host: peer.host, base: peer.url })).rejects.toThrow('does not speak HTTPS');
    expect(peer.requests).toEqual([]);
  });

  test('a CA file that holds no certificate is refused by name', () => {
    const caFile = join(own.runtime.site.folder, 'ca.pem');
    writeFileSync(caFile, 'not PEM');
    expect(() => own.reload({ caFile })).toThrow('peers.caFile');
  });
});

describe('a hostile peer', () => {
  test('never gets a credential sent on by a redirect', async () => {
    const [peer, other] = [await startFakePeer(), await startFakePeer()];
    for (const route of ['POST /*', 'GET /dav'])
      peer.on(route, { status: 307, headers: { location: `${other.url}/ocm/shares` } });
    expect((await own.peers.post(at(peer), 'shares', {})).status).toBe(307);
    await expect(own.peers.exchangeCode(at(peer), 'code')).rejects.toMatchObject({ code: 'peer_bad_reply' });
    expect((await get(`${peer.url}/dav`)).status).toBe(307);
    expect(other.requests).toEqual([]);
  });

  test('that answers without end is cut off', async () => {
    const peer = await startFakePeer();
    let cut = false;
    peer.on('POST /ocm/shares', (_, response) => {
      const more = (error) => error || cut || response.write(Buffer.alloc(65_536), (next) => setImmediate(more, next));
      response.on('close', () => {
        cut = true;
      });
      more();
    });
    await expect(own.peers.post(at(peer), 'shares', {})).rejects.toThrow('larger than');
    await vi.waitFor(() => expect(cut).toBe(true));
  });

  test('that is silent, or never finishes, meets the deadline and delays no other', async () => {
    const [slow, quick] = [await startFakePeer(), await startFakePeer()];
    slow.on('POST /ocm/shares', () => undefined);
    slow.on('POST /ocm/notifications', (_, response) => void response.write('{'));
    const giveUp = new AbortController();
    const waiting = Array.from({ length: 8 }, () =>
      own.peers.post(at(slow), 'shares', {}, { signal: giveUp.signal }).catch((error) => error.message),
    );
    await vi.waitFor(() => expect(slow.received('/shares')).toHaveLength(8));
    expect((await own.peers.post(at(quick), 'shares', {})).status).toBe(201);
    for (const endpoint of ['shares', 'notifications']) {
      await expect(own.peers.post(at(slow), endpoint, {}, { deadlineMs: 100 })).rejects.toThrow(
        'did not answer in time',
      );
    }
    giveUp.abort();
    expect(new Set(await Promise.all(waiting))).toEqual(
      new Set([`Cannot reach ${slow.host}: the request was given up`]),
    );
  });

  test('cannot pass off a body that broke midway as whole', async () => {
    const peer = await startFakePeer();
    peer.on('GET /ocm/journal', (_, response) => void response.write('{"entries":[]}', () => response.destroy()));
    await expect(own.peers.get(at(peer), 'journal')).rejects.toMatchObject({ code: 'peer_unreachable' });
  });

  test.each([
    [{ status: 400, json: { message: 'bad\u001b[2J\nsecret s3cret' } }, { reason: 'HTTP 400: bad [2J secret …' }],
    [
      { status: 400, json: { message: 'No', validationErrors: [{ name: 'shareWith', message: 'NOT_FOUND' }] } },
      { reason: 'HTTP 400: No: shareWith: NOT_FOUND' },
    ],
    [
      { status: 400, json: { message: 'Used.', validationErrors: [{ name: 'token', message: 'Used.' }] } },
      { reason: 'HTTP 400: Used.' },
    ],
    [{ status: 401, body: 'x'.repeat(400_000) }, { reason: `HTTP 401: ${'x'.repeat(300)}` }],
    [
      { status: 503, body: '<html>', headers: { 'retry-after': '7' } },
      { reason: 'HTTP 503', retryAfterSeconds: 7 },
    ],
    [{ status: 429, headers: { 'retry-after': 'Fri, 01 Jan 2100 00:00:00 GMT' } }, { retryAfterSeconds: 86_400 }],
    [
      { status: 200, body: '\ufeff{"a":1}', headers: { 'content-type': 'text/plain' } },
      { json: { a: 1 }, retryAfterSeconds: undefined },
    ],
  ])('%#: its words come back short, on one line and without our secret', async (answer, reply) => {
    const peer = await startFakePeer();
    peer.on('POST /ocm/shares', answer);
    expect(await own.peers.post(at(peer), 'shares', { protocol: { sharedSecret: 's3cret' } })).toMatchObject(reply);
  });
});

test('interim answers without end do not hold a request', async () => {
  const peer = await startFakePeer();
  for (const path of ['/busy', '/ocm/busy']) {
    peer.on(`GET ${path}`, (_, response) => {
      for (let sent = 0; sent < 17; sent++) response.writeProcessing();
    });
  }
  const refused = { status: 502, message: expect.stringContaining('interim') };
  await expect(get(`${peer.url}/busy`)).rejects.toMatchObject(refused);
  await expect(own.peers.get(at(peer), 'busy')).rejects.toMatchObject(refused);
});
