import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { LARGE_BYTES, MAX_BUFFERS } from '../../../src/files/dav/http/download-buffer.ts';
import { entry, FILE, MULTISTATUS_START, sendEntries, startScriptedStore } from '../../store/client/scripted-store.ts';
import { startSidecar } from '../../support/sidecar.ts';
import { entriesOf, share } from './recipient.ts';

let store = null;
let sidecar = null;
let dav = null;

beforeAll(async () => {
  store = await startScriptedStore();
  const config = { url: store.url, username: 'ocm', password: 'store-secret', timeoutSeconds: 2, rescanSeconds: 3600 };
  sidecar = await startSidecar({ config: { store: config, trash: { days: 0 } } });
  dav = await share(sidecar, 'proj');
});

beforeEach(() => {
  store.script = null;
  store.requests.length = 0;
});

/** Answers for one name, and leaves the background walk alone. */
function on(name, answer) {
  store.script = (request, response) => request.url.includes(name) && answer(response, request);
}

function endless(response, start, next) {
  let count = 0;
  response.write(start);
  new Readable({
    read() {
      this.push(next(count++));
    },
  }).pipe(response);
  return once(response, 'close');
}

describe('requests are built, not forwarded', () => {
  test("the store gets its own credentials and none of the peer's headers, in one round trip", async () => {
    const extra = { cookie: 'a=b', 'x-forwarded-user': 'root', 'x-http-method-override': 'DELETE', range: 'bytes=0-' };
    await dav.ask('GET', '/a%20b.txt?x=1', extra);
    const [request, ...more] = store.requests.filter(({ url }) => url.includes('a%20b'));
    expect([request.url, more]).toEqual(['/dav/alice/proj/a%20b.txt', []]);
    expect(Object.keys(request.headers).sort()).toEqual(['authorization', 'connection', 'host', 'range', 'user-agent']);
    expect(request.headers.authorization).toBe(`Basic ${btoa('ocm:store-secret')}`);
  });

  test("the peer gets none of the store's headers or error pages", async () => {
    const told = {
      etag: 'W/"e"',
      server: 'S',
      'set-cookie': 'a=b',
      'content-location': '/dav/alice',
      location: '/dav/alice',
    };
    on('a.txt', (response) => response.writeHead(200, told).end('abc'));
    const { headers } = await dav.ask('GET', '/a.txt');
    expect(Object.keys(told).filter((name) => name in headers)).toEqual(['etag']);
    expect(headers.etag).toBe('"e"');
    expect(await dav.ask('GET', '/missing')).toMatchObject({ status: 404, text: expect.not.stringContaining('alice') });
  });

  test("a folder's index page is not passed on", async () => {
    on(
      'sub',
      (response, { method }) =>
        method === 'GET' && response.writeHead(200, { 'content-type': 'text/html' }).end('.htpasswd'),
    );
    expect(await dav.status('GET', '/sub')).toBe(405);
  });

  test.each(['/../private/x', '/%2e%2e/x', '/..%2fx', '/sub/..%5c..%5cx', '2/x', '/.htaccess', '/sub/.DAV/x', '/'])(
    'COPY or MOVE to S%s is refused, and the store sees no write',
    async (to) => {
      for (const method of ['COPY', 'MOVE']) expect([400, 403]).toContain(await dav.transfer(method, '/a.txt', to));
      expect(store.writes()).toEqual([]);
    },
  );

  test('so is a Destination or an If tag in another share or on another host', async () => {
    const other = await share(sidecar, 'other');
    for (const url of [`${other.root}/x`, `http://elsewhere.test${dav.root}/x`, '/dav/alice/proj/x']) {
      expect(await dav.status('COPY', '/a.txt', { destination: url })).toBe(403);
      expect(await dav.status('DELETE', '/a.txt', { if: `<${url}> (<urn:t>)` })).toBe(403);
    }
    expect(store.writes()).toEqual([]);
  });

  test('Destination reaches the store under its own URL', async () => {
    await dav.transfer('MOVE', '/a.txt', '/b%20c.txt', { if: `<${dav.root}/a.txt> (["e1"])` });
    expect(store.writes().find(({ method }) => method === 'MOVE').headers).toMatchObject({
      destination: `${store.url}alice/proj/b%20c.txt`,
      overwrite: 'T',
    });
  });

  test('no write to a read-only share reaches the store', async () => {
    const reader = await share(sidecar, 'proj', { write: false });
    for (const method of ['PUT', 'MKCOL', 'DELETE', 'MOVE', 'COPY', 'PROPPATCH', 'LOCK', 'UNLOCK']) {
      expect(await reader.transfer(method, '/a.txt', '/b.txt')).toBe(403);
    }
    for (const method of ['POST', 'PATCH', 'REPORT', 'SEARCH']) expect(await dav.status(method, '/a.txt')).toBe(405);
    expect(store.writes()).toEqual([]);
  });
});

describe('listings', () => {
  test.each(['http://inner.test:81/dav', '/mounted/elsewhere'])(
    'hrefs under %s come back under the share',
    async (prefix) => {
      const hrefs = ['sub/a+b.txt', 'sub/', 'sub/.htaccess', 'sub/../../x', 'secret.txt'];
      on(
        'sub',
        (response, { headers }) =>
          headers.depth === '1' && sendEntries(response, ...hrefs.map((href) => entry(`${prefix}/alice/proj/${href}`))),
      );
      expect((await dav.list('/sub')).map(({ href }) => href)).toEqual([
        `${dav.root}/sub/`,
        `${dav.root}/sub/a%2Bb.txt`,
      ]);
    },
  );

  test('the folder comes first where the store leaves it out', async () => {
    on(
      'sub',
      (response, { headers }) => headers.depth === '1' && sendEntries(response, entry('/dav/alice/proj/sub/a.txt')),
    );
    expect((await dav.list('/sub')).map(({ isFolder }) => isFolder)).toEqual([true, false]);
  });

  test("no property shows the store's paths or accounts", async () => {
    const properties = `${FILE}<owner><href>/principals/alice</href></owner><displayname>/dav/alice</displayname>
      <owner-id xmlns="http://owncloud.org/ns">alice</owner-id><tag xmlns="urn:x">red</tag>
      <link xmlns="urn:x"><href xmlns="DAV:">/dav/alice/private</href></link>
      <lockdiscovery><activelock><lockroot><href>/dav/alice/</href></lockroot></activelock></lockdiscovery>`;
    on('a.txt', (response, { url }) => sendEntries(response, entry(url, properties)));
    const { text } = await dav.ask('PROPFIND', '/a.txt', { depth: '0' });
    expect(text).not.toContain('alice');
    expect(entriesOf(text)).toMatchObject([
      { '{urn:x}tag': 'red', lockdiscovery: `infinityInfinite${dav.root}/a.txt` },
    ]);
  });

  test('a partial failure names the member under the share', async () => {
    const locked = '<response><href>/dav/alice/proj/sub/x.txt</href><status>HTTP/1.1 423 Locked</status></response>';
    on('sub', (response, { method }) => method === 'DELETE' && sendEntries(response, locked));
    const { status, text } = await dav.ask('DELETE', '/sub');
    expect([status, entriesOf(text)]).toMatchObject([
      207,
      [{ href: `${dav.root}/sub/x.txt`, status: 'HTTP/1.1 423 Locked' }],
    ]);
  });
});

describe('trouble in the store', () => {
  test.each([401, 403, 404, 302, 500])('a %i to everything is 503', async (status) => {
    store.script = (_, response) => response.writeHead(status, { location: '/login' }).end();
    const asked = [dav.ask('PROPFIND', '/', { depth: '0' }), dav.ask('GET', '/a.txt'), dav.ask('DELETE', '/a.txt')];
    for (const reply of await Promise.all(asked)) {
      expect([reply.status, reply.headers.location, reply.headers['www-authenticate']]).toEqual([
        503,
        undefined,
        undefined,
      ]);
    }
  });

  test('one forbidden file is 403', async () => {
    on('a.txt', (response) => response.writeHead(403).end());
    expect(await dav.status('GET', '/a.txt')).toBe(403);
  });

  test('a read is retried, and a write is not', async () => {
    const faults = [(response) => response.destroy(), (response) => response.writeHead(503).end()];
    on('a.txt', (response) => faults.shift()?.(response) ?? false);
    expect(await dav.read('/a.txt')).toBe('abc');
    on('a.txt', (response, { method }) => method === 'DELETE' && response.writeHead(503).end());
    expect([await dav.status('DELETE', '/a.txt'), store.writes().length]).toEqual([503, 1]);
  });

  test.each([{ 'content-length': 1e6 }, { 'content-length': 1e9 }, {}])(
    'a download that dies is cut (%j)',
    async (length) => {
      on('a.txt', (response) =>
        response.writeHead(200, { etag: '"e"', ...length }).write('x'.repeat(200_000), () => response.destroy()),
      );
      await expect(dav.ask('GET', '/a.txt')).rejects.toMatchObject({ code: 'ECONNRESET' });
    },
  );

  test('rubbish, silence and an endless entry are each 503, and other requests go on', async () => {
    store.script = ({ url }, response) => {
      if (url.includes('rubbish')) return response.writeHead(207).end('<html>');
      if (url.includes('endless'))
        return endless(response.writeHead(207), `${MULTISTATUS_START}<a>`, () => 'x'.repeat(9999));
      return url.includes('silent');
    };
    const asked = ['/rubbish', '/silent', '/endless'].map((path) => dav.status('PROPFIND', path, { depth: '1' }));
    expect(await dav.read('/a.txt')).toBe('abc');
    expect(await Promise.all(asked)).toEqual([503, 503, 503]);
  });

  test('a reply that trickles is given up', async () => {
    on('slow', (response) => {
      const timer = setInterval(() => response.write(' '), 100);
      return response.writeHead(207).on('close', () => clearInterval(timer));
    });
    expect(await dav.status('PROPFIND', '/slow', { depth: '0' })).toBe(503);
  });
});

test('large downloads arrive whole at once, past a slow reader, and leave their connections fit for more', async () => {
  const files = [0, 1, 2].map((index) => randomBytes(6 * LARGE_BYTES + index));
  on('large', (response, { url }) => {
    const file = files[url.at(-1)];
    return response.writeHead(200, { etag: '"e"', 'content-length': file.length }).end(file);
  });
  const [slow] = await once(dav.begin('GET', '/large0').request.removeAllListeners('response').end(), 'response');
  const others = await Promise.all([1, 2].map(async (index) => (await dav.ask('GET', `/large${index}`)).bytes));
  const received = [await buffer(slow), ...others];
  expect(received.map((bytes, index) => bytes.equals(files[index]))).toEqual([true, true, true]);
  expect(await Promise.all(files.map(() => dav.read('/a.txt')))).toEqual(['abc', 'abc', 'abc']);
});

test('only so many large downloads have a buffer of their own, and one that ends frees it', async () => {
  on('stalled', (response) => {
    response.writeHead(200, { etag: '"e"', 'content-length': 2 * LARGE_BYTES }).write(Buffer.alloc(200_000));
    return true;
  });
  const allocate = vi.spyOn(Buffer, 'allocUnsafeSlow');
  const buffers = () => allocate.mock.calls.filter(([size]) => size >= 256 * 1024).length;
  const stall = async () => {
    const { request } = dav.begin('GET', '/stalled.bin');
    const [response] = await once(request.removeAllListeners('response').end(), 'response');
    let received = 0;
    await new Promise((resolve) => {
      response
        .on('error', () => {})
        .on('data', ({ length }) => {
          received += length;
          if (received === 200_000) resolve();
        });
    });
    return request;
  };
  const requests = [];
  while (requests.length < MAX_BUFFERS + 4) requests.push(await stall());
  expect(buffers()).toBe(MAX_BUFFERS);

  for (const request of requests) request.destroy();
  await vi.waitFor(async () => {
    (await stall()).destroy();
    expect(buffers()).toBeGreaterThan(MAX_BUFFERS);
  }, 20_000);
  allocate.mockRestore();
});

test('what the store sends after the end of a reply is never taken for the next', async () => {
  const forged = 'HTTP/1.1 200 OK\r\netag: "f"\r\ncontent-length: 6\r\n\r\nforged';
  let socket = null;
  on(
    'grown',
    (response) => (socket = response.writeHead(200, { etag: '"e"', 'content-length': 2 }).end('ok').req.socket),
  );
  expect(await dav.read('/grown.txt')).toBe('ok');
  await new Promise((resolve) => socket.on('close', resolve).write(forged));
  expect(await dav.read('/a.txt')).toBe('abc');
});

describe('a client that hangs up', () => {
  test.each([
    ['GET', 200, '', () => Buffer.alloc(65_536)],
    ['PROPFIND', 207, MULTISTATUS_START + entry('/dav/alice/proj/big/'), (n) => entry(`/dav/alice/proj/big/${n}.txt`)],
  ])("ends the store's endless answer to %s", async (method, status, start, next) => {
    let closed = null;
    on('big', (response) => (closed = endless(response.writeHead(status, { etag: '"e"' }), start, next)));
    const { request } = dav.begin(method, '/big', { depth: '1' });
    const [response] = await once(request.end(), 'response');
    expect(response.statusCode).toBe(status);
    request.destroy();
    await closed;
  });

  test('ends the request for a large file', async () => {
    const closed = [];
    on('big', (response) =>
      closed.push(
        endless(response.writeHead(200, { etag: '"e"', 'content-length': 1e12 }), '', () => Buffer.alloc(65_536)),
      ),
    );
    const { request } = dav.begin('GET', '/big');
    await once(request.end(), 'response');
    request.destroy();
    await Promise.all(closed);
  });

  test('ends a request that the store has not answered', async () => {
    let waiting = null;
    on('big', (response) => (waiting = response));
    const { request } = dav.begin('GET', '/big');
    request.end();
    await vi.waitFor(() => expect(waiting).not.toBeNull());
    request.destroy();
    await vi.waitFor(() => expect(waiting.destroyed).toBe(true));
  });
});
