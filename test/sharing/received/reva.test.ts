import { randomBytes } from 'node:crypto';
import { beforeAll, describe, expect, test } from 'vitest';
import { startSidecar } from '../../support/sidecar.ts';
import { bob, dav, eventually, list } from './pair.ts';
import { entry, multistatus, scriptedPeer } from './scripted-peer.ts';

let b = null;
beforeAll(async () => {
  b = await startSidecar({ users: ['bob'] });
});

/**
 * A share in memory, with the faults that Reva has: MOVE destroys its target, and ranges and chunked uploads are
 * refused. `files` maps a path to its content, or to null for a folder. `fault` may take over a request.
 */
async function revaShare(product = 'reva', options = {}) {
  const peer = await scriptedPeer(product);
  const reva = { peer, files: new Map(), letters: '', fault: undefined };
  const pathOf = (url) =>
    decodeURIComponent(new URL(url, peer.url).pathname.slice(peer.root.length)).replace(/\/$/, '');
  const under = (path) => [...reva.files.keys()].filter((each) => each === path || each.startsWith(`${path}/`));
  const remove = (path) => under(path).map((each) => reva.files.delete(each));
  const describeAt = (path) =>
    entry(
      peer.root + path,
      reva.files.get(path)?.length,
      `<permissions xmlns="http://owncloud.org/ns">${reva.letters}</permissions>`,
    );

  peer.answer = (request, response) => {
    const { method, headers, body } = request;
    const [path, to] = [pathOf(request.url), headers.destination && pathOf(headers.destination)];
    const status = (code) => response.writeHead(code).end();
    if (reva.fault?.(method, { path, to, remove })) return status(500);
    if (method === 'PUT') {
      if (headers['content-length'] === undefined) return status(400);
      return reva.files.set(path, Buffer.from(body)) && status(201);
    }
    if (path !== '' && !reva.files.has(path)) return status(404);
    if (method === 'PROPFIND') {
      const members = headers.depth === '1' ? under(path).filter((each) => each.lastIndexOf('/') === path.length) : [];
      return multistatus(response, [path, ...members].map(describeAt));
    }
    if (method === 'GET') return headers.range ? status(416) : response.end(reva.files.get(path));
    if (method === 'DELETE') return remove(path) && status(204);
    if (method === 'MOVE') return remove(to) && status(500);
    if (method !== 'COPY') return status(204);
    remove(to);
    for (const each of under(path)) reva.files.set(to + each.slice(path.length), reva.files.get(each));
    return status(201);
  };
  return Object.assign(reva, { share: await peer.offer(b, options) });
}

describe('a move in a share from Reva', () => {
  const START = { '/a': 'new', '/b': 'older', '/d': null, '/d/x': 'x1', '/d/y': 'y22', '/e': null, '/e/z': 'z333' };
  let reva = null;
  beforeAll(async () => {
    reva = await revaShare();
  });
  function move(from, to, headers = {}) {
    reva.files = new Map(Object.entries(START));
    return dav(b, 'MOVE', reva.share.path + from, { headers: { destination: reva.share.path + to, ...headers } });
  }
  const without = (...paths) => Object.fromEntries(Object.entries(START).filter(([path]) => !paths.includes(path)));

  test.each([
    ['/a', '/c', 201, { ...without('/a'), '/c': 'new' }],
    ['/a', '/b', 204, { ...without('/a'), '/b': 'new' }],
    ['/d', '/e', 204, { ...without('/d', '/d/x', '/d/y', '/e/z'), '/e/x': 'x1', '/e/y': 'y22' }],
    ['/missing', '/b', 404, START],
  ])('%s to %s gives %i', async (from, to, status, files) => {
    expect([(await move(from, to)).status, Object.fromEntries(reva.files)]).toEqual([status, files]);
  });

  test('with Overwrite: F it changes nothing', async () => {
    expect([(await move('/a', '/b', { overwrite: 'F' })).status, Object.fromEntries(reva.files)]).toEqual([412, START]);
  });

  test.each([
    ['/a', '/b', ['new'], ['older']],
    ['/d', '/e', ['x1', 'y22'], ['z333']],
  ])('%s onto %s loses nothing, whichever request fails, once or for good', async (from, to, moved, replaced) => {
    for (const forGood of [false, true]) {
      for (let failAt = 1, requests = 1; requests >= failAt - 1; failAt++) {
        requests = 0;
        reva.fault = (method, { to: target, remove }) => {
          const fails = ++requests === failAt || (forGood && requests > failAt);
          return fails && (method !== 'COPY' || remove(target));
        };
        await move(from, to);
        const contents = [...reva.files.values()];
        const arrived = moved.every((text) =>
          [...reva.files].some(([path, has]) => has === text && /^\/[be](\/|$)/.test(path)),
        );
        expect(contents, `request ${failAt}`).toEqual(
          expect.arrayContaining(arrived ? moved : [...moved, ...replaced]),
        );
      }
    }
    reva.fault = undefined;
  });

  test('a file that is added to the folder meanwhile is not deleted with it', async () => {
    let copied = false;
    reva.fault = (method, { path }) => {
      copied ||= method === 'COPY';
      if (copied && path === '/new') reva.files.set('/d/late', 'late');
      return false;
    };
    expect([(await move('/d', '/new')).status, reva.files.get('/d/late')]).toEqual([409, 'late']);
    reva.fault = undefined;
  });
});

test.each([
  ['bytes=2-4', 206, '234', 'bytes 2-4/10'],
  ['bytes=7-', 206, '789', 'bytes 7-9/10'],
  ['bytes=-2', 206, '89', 'bytes 8-9/10'],
  ['bytes=8-99', 206, '89', 'bytes 8-9/10'],
  ['bytes=10-', 416, expect.any(String), 'bytes */10'],
])('%s of a file on Reva gives %i', async (range, ...expected) => {
  const { files, share } = await revaShare();
  files.set('/f', '0123456789');
  const reply = await dav(b, 'GET', `${share.path}/f`, { headers: { range } });
  expect([reply.status, reply.text, reply.headers['content-range']]).toEqual(expected);
});

test.each(['reva', 'ocis', 'opencloud'])('a chunked upload reaches %s whole, with its length', async (product) => {
  const { peer, share } = await revaShare(product);
  const body = randomBytes(1536 * 1024).toString('hex');
  const reply = await dav(b, 'PUT', `${share.path}/f`, { headers: { 'transfer-encoding': 'chunked' }, body });
  expect([reply.status, peer.seen.at(-1).bytes]).toEqual([201, body.length]);
});

test('Reva, which only pretends to lock, is offered without locks', async () => {
  const { share } = await revaShare();
  const body = '<lockinfo xmlns="DAV:"><lockscope><exclusive/></lockscope><locktype><write/></locktype></lockinfo>';
  expect((await dav(b, 'LOCK', `${share.path}/f`, { body })).status).toBe(501);
  expect((await dav(b, 'OPTIONS', share.path)).headers.dav).toBe('1');
});

test('oCIS gets the token of a lock in Lock-Token', async () => {
  const { peer, share, files } = await revaShare('ocis');
  files.set('/f', 'old');
  await dav(b, 'PUT', `${share.path}/f`, { headers: { if: '(<urn:uuid:1>)' }, body: 'new' });
  await dav(b, 'UNLOCK', `${share.path}/f`, { headers: { 'lock-token': '<urn:uuid:1>' } });
  const changes = peer.seen.filter(({ method }) => method !== 'PROPFIND');
  expect(changes.map(({ method, headers }) => [method, headers['lock-token']])).toEqual([
    ['PUT', '<urn:uuid:1>'],
    ['UNLOCK', '<urn:uuid:1>'],
  ]);
});

describe('rights that change without a notification', () => {
  const put = ({ share }) => dav(b, 'PUT', `${share.path}/f`, { body: 'x' }).then(({ status }) => status);
  const writes = async ({ share }) => (await b.app.sharing.inbox.get(bob, share.id)).write;

  test('are read from the listing, both ways', async () => {
    const reva = await revaShare('reva', { permissions: ['read'] });
    reva.letters = 'SG';
    expect([await put(reva), reva.files.size]).toEqual([403, 0]);
    reva.letters = 'SGDNVCK';
    expect([await put(reva), await writes(reva)]).toEqual([201, true]);
    reva.letters = 'SG';
    await eventually(async () => expect((await list(b, reva.share.path)).text).toContain('permissions>G<'));
    expect([await put(reva), await writes(reva)]).toEqual([403, false]);
  });

  test('explain the 500 with which Reva refuses a write', async () => {
    const reva = await revaShare();
    reva.letters = 'SGDNVCK';
    expect(await put(reva)).toBe(201);
    reva.fault = (method) => method === 'PUT';
    expect(await put(reva)).toBe(502);
    reva.letters = 'SG';
    expect([await put(reva), await writes(reva)]).toEqual([403, false]);
  });

  test('are left to the peer where its listing names none', async () => {
    const reva = await revaShare('reva', { permissions: ['read'] });
    expect([await put(reva), await writes(reva)]).toEqual([201, true]);
  });
});
