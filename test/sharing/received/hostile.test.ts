import { once } from 'node:events';
import { createServer, request } from 'node:http';
import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { Exchange } from '../../../src/files/dav/http/exchange.ts';
import { failuresOf } from '../../../src/sharing/received/replies.ts';
import { cleanUpLater } from '../../support/cleanup.ts';
import { basic, startSidecar } from '../../support/sidecar.ts';
import { bob, dav, eventually, hrefsIn, list } from './pair.ts';
import { entry, multistatus, scriptedPeer } from './scripted-peer.ts';

let [b, peer, share] = [];
beforeAll(async () => {
  [b, peer] = await Promise.all([startSidecar({ users: ['bob'] }), scriptedPeer('draft')]);
  share = await peer.offer(b);
  await list(b, share.path);
});

const start = (method, headers = {}, path = share.path) =>
  request(`${b.url}${path}/f`, { method, agent: false, headers: { authorization: basic('bob'), ...headers } }).on(
    'error',
    () => {},
  );

/** Answers the next request with `head`, then `piece` until the connection closes or 1 GiB has gone out. */
function pour(status, head, piece) {
  const state = { bytes: 0, closed: false };
  peer.answer = (_, response) => {
    response
      .on('close', () => (state.closed = true))
      .writeHead(status)
      .write(head);
    const more = () => {
      do state.bytes += piece.length;
      while (response.write(piece) && state.bytes < 2 ** 30);
    };
    response.on('drain', () => state.bytes < 2 ** 30 && more());
    more();
    return true;
  };
  return state;
}

test('whatever hrefs it lists, ours stay directly below the folder that was asked for', async () => {
  const piece = fc.constantFrom(
    '/',
    '/',
    '..',
    '%2e%2e',
    '%2f',
    '\\',
    '%00',
    'a',
    '%',
    '?',
    '#',
    'http://other.invalid',
    `${peer.root}/`,
  );
  const hrefs = fc.array(
    fc.array(piece, { maxLength: 6 }).map((pieces) => pieces.join('')),
    { maxLength: 12 },
  );
  await fc.assert(
    fc.asyncProperty(hrefs, async (listed) => {
      peer.answer = (_, response) =>
        multistatus(response, [entry(`${peer.root}/`), ...listed.map((href) => entry(href, 1))]);
      const [self, ...members] = hrefsIn(await list(b, share.path));
      expect(self).toBe(`${share.path}/`);
      for (const href of members) {
        expect(href.slice(0, self.length)).toBe(self);
        expect(decodeURIComponent(href.slice(self.length))).toMatch(/^(?!\.\.?$)[^/\\\0]+$/);
      }
    }),
    { seed: 7, numRuns: 60 },
  );
});

test.each([
  ['HTML', 207, '<html><script>1</script></html>'],
  ['a DTD', 207, '<!DOCTYPE a [<!ENTITY b "c">]><multistatus xmlns="DAV:"/>'],
  ['an empty listing', 207, '<multistatus xmlns="DAV:"/>'],
  ['half a listing', 207, '<multistatus xmlns="DAV:"><response>'],
  ['a page in place of a listing', 200, '<script>1</script>'],
  ["a proxy's challenge", 407, '<script>1</script>'],
  ['its own failure', 500, '<script>1</script>'],
])('%s is a 502 in our own words', async (_name, status, body) => {
  peer.answer = (_, response) => response.writeHead(status).end(body);
  for (const depth of ['0', '1']) {
    const reply = await list(b, share.path, depth);
    expect([reply.status, reply.text.includes('<')]).toEqual([502, false]);
  }
});

test.each(['/elsewhere', '/elsewhere/'])('a redirect to %s is neither followed nor passed on', async (path) => {
  const other = await scriptedPeer('draft');
  peer.answer = (_, response) => response.writeHead(307, { location: other.url + path }).end();
  peer.seen.length = 0;
  const reply = await dav(b, 'GET', `${share.path}/f`);
  expect([reply.status, reply.headers.location, other.seen]).toEqual([502, undefined, []]);
  expect(peer.seen.length).toBeLessThanOrEqual(2);
});

test('its headers cannot set a cookie or lift the sandbox', async () => {
  const headers = {
    'set-cookie': 'a=1',
    'content-security-policy': 'default-src *',
    'content-type': 'text/html',
    refresh: '0',
  };
  peer.answer = (_, response) => response.writeHead(200, headers).end('x');
  const reply = await dav(b, 'GET', `${share.path}/f.txt`);
  expect(reply.headers).toMatchObject({
    'content-security-policy': 'sandbox allow-downloads',
    'content-type': 'text/plain',
  });
  expect([reply.headers['set-cookie'], reply.headers.refresh]).toEqual([undefined, undefined]);
});

test.each([
  ['PROPFIND', '0', 207],
  ['PROPFIND', '1', 207],
  ['DELETE', 'infinity', 207],
  ['GET', '0', 500],
])('an endless answer to %s (Depth %s, status %i) is cut', async (method, depth, status) => {
  const pouring = pour(status, '<multistatus xmlns="DAV:"><response><href>', 'x'.repeat(65_536));
  expect((await dav(b, method, `${share.path}/f`, { headers: { depth } })).status).toBe(502);
  await eventually(() => expect(pouring.closed).toBe(true));
  expect(pouring.bytes).toBeLessThan(2 ** 26);
});

test('a listing has a limit on its size and on its time', async () => {
  const read = (chunks, bytes, ms) => {
    const reply = new Exchange(
      () => {},
      () => {},
      failuresOf('peer', 'peer'),
    );
    for (const chunk of chunks) reply.onResponseData(undefined, chunk);
    return reply.whole(bytes, ms);
  };
  await expect(read([Buffer.alloc(6), Buffer.alloc(6)], 10, 60_000)).rejects.toMatchObject({ status: 502 });
  await expect(read([], 10, 1)).rejects.toMatchObject({ status: 504 });
});

test('a client that does not read holds the peer back, and its leaving cancels the download', async () => {
  const pouring = pour(200, 'x', Buffer.alloc(65_536));
  const [response] = await once(start('GET').end(), 'response');
  let before = -1;
  await eventually(() => {
    const grew = pouring.bytes > before;
    before = pouring.bytes;
    expect(grew).toBe(false);
  });
  expect(pouring.bytes).toBeLessThan(2 ** 27);
  response.destroy();
  await eventually(() => expect(pouring.closed).toBe(true));
});

test('a download that the peer breaks off never looks whole', async () => {
  peer.answer = (_, response) => response.writeHead(200).write('half', () => response.destroy()) || true;
  await expect(dav(b, 'GET', `${share.path}/f`)).rejects.toThrow();
});

test('an upload that the client breaks off never looks whole', async () => {
  let put = null;
  const server = createServer((incoming, response) => {
    if (incoming.method === 'PUT') put = incoming.on('error', () => {}).resume();
    else multistatus(response, [entry('/')]);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  cleanUpLater(() => server.close());
  const { id, path } = await peer.offer(b, { uri: `http://127.0.0.1:${server.address().port}/` });
  const upload = start('PUT', { 'transfer-encoding': 'chunked' }, path);
  upload.write(Buffer.alloc(300_000));
  await eventually(() => expect(put).not.toBeNull());
  upload.destroy();
  await eventually(() => expect(put.destroyed).toBe(true));
  expect(put.complete).toBe(false);
  await b.app.sharing.inbox.decline(bob, id);
});

test('a silent peer disturbs no other share, and its own stays listed', async () => {
  const silent = await scriptedPeer('draft');
  const stuck = await silent.offer(b);
  silent.answer = () => true;
  peer.answer = undefined;
  for (let round = 0; round < 2; round++) {
    expect(hrefsIn(await list(b, '/ocm/received/'))).toEqual(
      ['/ocm/received/', `${share.path}/`, `${stuck.path}/`].sort(),
    );
  }
  await eventually(() => expect(silent.seen).not.toEqual([]));
  expect([silent.seen.length, (await dav(b, 'GET', `${share.path}/f`)).text]).toEqual([1, 'content']);
});
