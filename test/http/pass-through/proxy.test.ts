import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import { LARGE_BYTES } from '../../../src/files/dav/http/download-buffer.ts';
import { MAX_WRONG_PASSWORDS } from '../../../src/users/throttle.ts';
import { openRaw, sendRaw } from '../../support/raw-request.ts';
import { basic, startSidecar } from '../../support/sidecar.ts';
import { run } from '../../support/spawn.ts';
import { startRecordingStore } from './recording-store.ts';

const PUBLIC = 'https://files.example.org';
const store = await startRecordingStore();
const start = (changes = {}) => {
  const service = {
    url: `${store.origin}/dav/`,
    username: 'ocm',
    password: 'service',
    headers: { 'X-Remote-User': '{user}' },
  };
  const signIn = { trustedProxies: ['192.0.2.1'], signIn: { header: 'Signed-In-As' } };
  return startSidecar({ config: { publicUrl: PUBLIC, ...signIn, store: { ...service, ...changes } } });
};
const sidecar = await start();
const ask = (...args) => sendRaw(sidecar.url, ...args);
beforeEach(store.reset);

test('an admin code or an app password is not passed to the store', async () => {
  const [code, appPassword] = [`ocmadm_${'c'.repeat(24)}`, `ocmapp_${'p'.repeat(32)}`];
  for (const authorization of [basic('root', code), basic('root', appPassword), `Bearer ${appPassword}`]) {
    await ask('GET', '/dav/a', { authorization });
    await ask('PROPFIND', '/dav/a', { authorization });
  }
  expect(store.requests.map(({ headers }) => headers.authorization)).toEqual(Array(6).fill(undefined));
});

describe('scope', () => {
  test.each(['/dav', '/dav/', '/dav//a///b', '/dav/a%20b+c;d?x=1//2&y', '/dav/http://x', '/%64av/./a', '//dav/a'])(
    'passes %s unchanged, also with Expect',
    async (target) => {
      await ask('GET', target);
      await ask('PUT', target, { expect: '100-continue' }, 'body');
      expect(store.requests.map(({ url, body }) => [url, body])).toEqual([
        [target, ''],
        [target, 'body'],
      ]);
    },
  );

  test.each([
    ['/admin', 404],
    ['/dav2/a', 404],
    ['/dav/../admin', 400],
    ['/dav/%2e%2e/admin', 400],
    ['/dav/..%2fadmin', 400],
    ['/dav/..\\admin', 400],
    ['/dav/..;/admin', 400],
    ['/dav/a%00', 400],
  ])('refuses %s as a target and as a destination', async (target, status) => {
    expect((await ask('GET', target)).status).toBe(status);
    expect([400, 403]).toContain((await ask('COPY', '/dav/a', { destination: PUBLIC + target })).status);
    expect(store.requests).toEqual([]);
  });

  test('passes OPTIONS / and no other method there', async () => {
    await ask('OPTIONS', '/');
    await ask('PROPFIND', '/');
    expect(store.requests.map(({ method }) => method)).toEqual(['OPTIONS']);
  });

  test("OPTIONS / always names WebDAV: in the store's words, if it has any", async () => {
    store.reply(200, { dav: '1, 2', allow: 'OPTIONS, LOCK' });
    expect(await ask('OPTIONS', '/')).toMatchObject({ status: 200, headers: { dav: '1, 2', allow: 'OPTIONS, LOCK' } });
    store.reply(405);
    expect(await ask('OPTIONS', '/')).toMatchObject({
      status: 200,
      headers: { dav: '1', allow: 'OPTIONS, GET, HEAD' },
    });
  });

  test('can be turned off', async () => {
    const closed = await start({ passThrough: false });
    for (const target of ['/dav/a', '/dav/..', '/.well-known/caldav']) {
      expect((await sendRaw(closed.url, 'GET', target)).status).toBeGreaterThanOrEqual(400);
    }
    expect(await sendRaw(closed.url, 'OPTIONS', '/')).toMatchObject({ status: 200, headers: { dav: '1' } });
    expect(store.requests).toEqual([]);
  });

  test("can be widened, but never to the sidecar's own paths; the sandbox can be turned off", async () => {
    const wide = await start({ passThrough: ['/'], sandbox: false });
    for (const target of [
      '/status.php',
      '//status.php',
      '/%73tatus.php',
      '/ocs//v2.php/x',
      '/./ocs-provider/',
      '/%6Fcm/x',
    ]) {
      expect((await sendRaw(wide.url, 'GET', target)).status).toBe(404);
    }
    expect((await sendRaw(wide.url, 'GET', '/index.html')).headers).not.toHaveProperty('content-security-policy');
    expect(store.requests.map(({ url }) => url)).toEqual(['/index.html']);
  });
});

describe('headers', () => {
  test.each([{}, { expect: '100-continue' }])("never gain the service's rights (%o)", async (extra) => {
    const forged = { 'X-REMOTE-USER': 'bob', x_remote_user: 'bob', 'X-Remote_User': 'bob', 'x-real-ip': 'forged' };
    await ask('PUT', '/dav/a', { ...forged, ...extra, 'x-forwarded-for': 'forged', 'oc-checksum': 'kept' }, 'x');
    expect(store.requests[0].headers).toEqual({
      host: new URL(store.origin).host,
      connection: 'keep-alive',
      via: '1.1 ocm-sidecar',
      'x-forwarded-for': '127.0.0.1',
      'oc-checksum': 'kept',
      ...(extra.expect ? { 'transfer-encoding': 'chunked' } : { 'content-length': '1' }),
    });
  });

  test.each(['GET', 'PUT'])('of a %s never name a user in `signIn.header`', async (method) => {
    await ask(method, '/dav/a', { 'SIGNED-IN-AS': 'bob', signed_in_as: 'bob' });
    expect(Object.values(store.requests[0].headers)).not.toContain('bob');
  });

  test("never gain the service's rights in a download", async () => {
    const forged = { 'X-REMOTE-USER': 'bob', x_remote_user: 'bob', 'x-forwarded-for': 'forged', upgrade: 'h2c' };
    await ask('GET', '/dav/a', { ...forged, range: 'bytes=1-', 'x-name': 'voil\xC3\xA0' });
    expect(store.requests[0].headers).toEqual({
      host: new URL(store.origin).host,
      connection: 'keep-alive',
      via: '1.1 ocm-sidecar',
      'x-forwarded-for': '127.0.0.1',
      range: 'bytes=1-',
      'x-name': 'voil\xC3\xA0',
    });
  });

  test.each(['GET', 'PROPFIND'])('of the reply to %s keep their bytes', async (method) => {
    store.reply(302, { location: `${store.origin}/dav/voil\xC3\xA0`, 'content-location': `${store.origin}/dav/b` });
    expect((await ask(method, '/dav/a')).headers).toMatchObject({
      location: `${PUBLIC}/dav/voil\xC3\xA0`,
      'content-location': `${PUBLIC}/dav/b`,
    });
  });

  test.each(['DELETE', 'OPTIONS', 'GET'])('a chunked body on %s does not become a second request', async (method) => {
    const inner = 'GET /admin HTTP/1.1\r\nHost: x\r\nX-Remote-User: bob\r\n\r\n';
    await ask(method, '/dav/a', { 'transfer-encoding': 'chunked' }, inner);
    await ask('GET', '/dav/next');
    expect(store.requests.filter(({ method }) => method !== 'PROPFIND').map(({ url }) => url)).toEqual([
      '/dav/a',
      '/dav/next',
    ]);
  });

  test.each([`${PUBLIC}/dav/a%20b.txt`, 'https://FILES.example.org:443/dav/a%20b.txt', '/dav/a%20b.txt'])(
    'Destination %s gets the origin of the store, and Location ours',
    async (destination) => {
      store.reply(201, { location: `${store.origin}/dav/a%20b.txt?v=1` });
      const { headers } = await ask('MOVE', '/dav/a.tmp', { destination, authorization: basic('alice') });
      expect(store.requests[0].headers).toMatchObject({
        destination: `${store.origin}/dav/a%20b.txt`,
        authorization: basic('alice'),
      });
      expect(headers.location).toBe(`${PUBLIC}/dav/a%20b.txt?v=1`);
    },
  );

  test("a tag in If gets the store's origin, and a lock token stays as it is", async () => {
    const lists = (origin) => `<${origin}/dav/a%20b> (<http://locks.test/1> ["e"]) </dav/c> (<urn:t>)`;
    await ask('PUT', '/dav/a%20b', { if: lists(PUBLIC) });
    expect(store.requests[0].headers.if).toBe(lists(store.origin));
  });

  test('a Destination elsewhere is refused, and a Location elsewhere is kept', async () => {
    expect((await ask('MOVE', '/dav/a', { destination: `${store.origin}/dav/b` })).status).toBe(403);
    store.reply(302, { location: 'https://login.example.org/' });
    expect((await ask('GET', '/dav/a')).headers.location).toBe('https://login.example.org/');
  });

  test("a page is sandboxed, on top of the store's own policy, and keeps its other headers", async () => {
    store.reply(
      200,
      { 'content-security-policy': "img-src 'none'", 'set-cookie': ['a=1', 'b=2'] },
      '<script></script>',
    );
    expect((await ask('GET', '/dav/page.html')).headers).toMatchObject({
      'content-security-policy': "sandbox allow-downloads, img-src 'none'",
      'x-content-type-options': 'nosniff',
      'set-cookie': ['a=1', 'b=2'],
    });
  });

  test.each(['GET', 'PUT'])('that Connection names stay on their hop in a %s, and Via grows', async (method) => {
    store.reply(200, { connection: 'X-Back, content-length', 'x-back': '1', 'x-kept': '1', via: '1.1 inner' }, 'hi');
    const sent = { connection: 'X-Hop , Content-Length', 'x-hop': '1', 'x-kept': '1', via: '1.0 outer' };
    const reply = await ask(method, '/dav/a', sent, method === 'PUT' ? 'body' : undefined);
    const [{ headers, body }] = store.requests;
    expect([headers['x-hop'], headers['x-kept'], headers.via]).toEqual([undefined, '1', '1.0 outer, 1.1 ocm-sidecar']);
    expect([reply.headers['x-back'], reply.headers['x-kept']]).toEqual([undefined, '1']);
    expect([reply.headers.via, reply.text]).toEqual(['1.1 inner, 1.1 ocm-sidecar', 'hi']);
    expect(body).toBe(method === 'PUT' ? 'body' : '');
  });

  test("our Origin becomes the store's, and any other stays for the store to refuse", async () => {
    await ask('POST', '/dav/a', { origin: PUBLIC, referer: `${PUBLIC}/dav/?page=2` });
    await ask('POST', '/dav/a', { origin: `${PUBLIC}.evil.test`, referer: `${PUBLIC}.evil.test/` });
    expect(store.requests.map(({ headers }) => [headers.origin, headers.referer])).toEqual([
      [store.origin, `${store.origin}/dav/?page=2`],
      [`${PUBLIC}.evil.test`, `${PUBLIC}.evil.test/`],
    ]);
  });

  test('the service login is refused in each spelling, where the setting says so', async () => {
    const strict = await start({ refuseServiceLogin: true });
    const logins = [
      ...['ocm', 'OCM', ' ocm', 'ocm\0x'].map((name) => basic(name, 'service')),
      ...['username="ocm"', 'realm="x", USERNAME=ocm', 'username="o\\cm"'].map((fields) => `Digest ${fields}`),
      ...['username="alice", username="ocm"', 'username="ab12", userhash=true'].map((fields) => `Digest ${fields}`),
    ];
    for (const authorization of logins)
      expect((await sendRaw(strict.url, 'GET', '/dav/bob/a', { authorization })).status, authorization).toBe(403);
    expect(store.requests).toEqual([]);
    for (const authorization of [basic('alice'), 'Digest username="alice", realm="username=ocm"'])
      expect((await sendRaw(strict.url, 'GET', '/dav/alice/a', { authorization })).status).toBe(200);
    expect((await ask('GET', '/dav/bob/a', { authorization: basic('ocm', 'service') })).status).toBe(200);
  });

  test('wrong passwords are throttled before they reach the store', async () => {
    store.reply(401);
    const statuses = [];
    for (let guess = 0; guess <= MAX_WRONG_PASSWORDS; guess++) {
      statuses.push((await ask('GET', '/dav/a', { authorization: basic('victim', `guess${guess}`) })).status);
    }
    expect(statuses).toEqual([...Array(MAX_WRONG_PASSWORDS).fill(401), 429]);
    expect(store.requests).toHaveLength(MAX_WRONG_PASSWORDS);
  });
});

test.each([1, 7, 1000])('full URLs in a listing get our origin, in chunks of %i bytes', async (size) => {
  const listing = (origin) =>
    `<D:multistatus xmlns:D="DAV:"><D:response><D:href>${origin}/dav/é</D:href><x>${store.origin}/text</x></D:response>` +
    `<response xmlns="DAV:"><href a="b">\n ${origin}/dav/b</href><href>http://other.test/c</href></response></D:multistatus>`;
  const bytes = Buffer.from(listing(store.origin));
  store.answer = async (_request, response) => {
    response.writeHead(207, { 'content-length': bytes.length });
    for (let at = 0; at < bytes.length; at += size)
      await new Promise((written) => response.write(bytes.subarray(at, at + size), () => setImmediate(written)));
    response.end();
  };
  expect((await ask('PROPFIND', '/dav/', { 'accept-encoding': 'gzip' })).text).toBe(listing(PUBLIC));
  expect(store.requests[0].headers).not.toHaveProperty('accept-encoding');
});

test('large downloads that run side by side each arrive whole', async () => {
  const files = [0, 1, 2].map(() => randomBytes(2 * LARGE_BYTES).toString('hex'));
  store.answer = (request, response) => response.end(files[request.url.at(-1)]);
  const replies = await Promise.all(files.map((_, index) => ask('GET', `/dav/${index}`)));
  expect(replies.map(({ text }, index) => text === files[index])).toEqual([true, true, true]);
});

describe.each(['GET', 'PROPFIND'])('a reply to %s', (method) => {
  const says = (head, body = 'hi') => {
    store.answer = ({ socket }) =>
      socket.end(`HTTP/1.1 200 OK\r\nConnection: close\r\n${head}\r\n\r\n${body}`, 'latin1');
  };

  test.each(['日本.txt', 'é.txt'])('keeps the file name %s', async (name) => {
    const value = Buffer.from(`attachment; filename="${name}"`).toString('latin1');
    says(`Content-Length: 2\r\nContent-Disposition: ${value}`);
    const { status, headers } = await ask(method, '/dav/a');
    expect([status, headers['content-disposition']]).toEqual([200, value]);
  });

  test('keeps the first of a header that may come only once', async () => {
    says('Content-Length: 2\r\nContent-Type: text/plain\r\nContent-Type: text/html\r\nLocation: /a\r\nLocation: /b');
    const [reply] = await once(openRaw(sidecar.url, method, '/dav/a').end(), 'response');
    expect(reply.resume().headersDistinct).toMatchObject({ 'content-type': ['text/plain'], location: ['/a'] });
  });

  test('may pad its chunk sizes', async () => {
    says('Transfer-Encoding: chunked', '0000000000000002\r\nhi\r\n0000000000000000\r\n\r\n');
    expect(await ask(method, '/dav/a')).toMatchObject({ status: 200, text: 'hi' });
  });

  test.each([
    ['NTLM', 3],
    ['negotiate', 3],
    ['Bearer', 2],
  ])('after a login by %s, a second one, and the next user’s, have used %i connection(s)', async (scheme, count) => {
    const sockets = new Set();
    store.answer = ({ socket }) => {
      sockets.add(socket);
      socket.write('HTTP/1.1 200 OK\r\nConnection: keep-alive\r\nContent-Length: 0\r\n\r\n');
    };
    await ask(method, '/dav/a', { authorization: `${scheme} abc` });
    await ask(method, '/dav/a', { authorization: `${scheme} abc` });
    await ask(method, '/dav/b');
    for (const socket of sockets) socket.destroy();
    expect(sockets.size).toBe(count);
  });
});

describe('broken connections', () => {
  const arrival = () =>
    new Promise((resolve) => {
      store.answer = (request, response) =>
        resolve({ request, response, closed: new Promise((done) => response.on('close', done)) });
    });

  // A plain GET has a way of its own to the store.
  const READS = ['GET', 'PROPFIND'];

  test.each(
    READS.flatMap((method) => [
      [method, false],
      [method, true],
    ]),
  )("a client's hang-up closes the store's reply (%s, begun: %s)", async (method, begun) => {
    const arrived = arrival();
    const client = openRaw(sidecar.url, method, '/dav/large').end();
    const { response, closed } = await arrived;
    if (begun) await Promise.all([once(client, 'response'), response.write('start')]);
    client.destroy();
    await closed;
    expect(response.writableEnded).toBe(false);
  });

  test('an upload that breaks off does not look whole to the store', async () => {
    const arrived = arrival();
    const client = openRaw(sidecar.url, 'PUT', '/dav/a', { expect: '100-continue' });
    client.write('half');
    const { request, closed } = await arrived;
    client.destroy();
    await closed;
    expect(request.complete).toBe(false);
  });

  test('a write is recorded although its client has gone', async () => {
    const events = [];
    sidecar.app.writes.events.on((event) => events.push(event));
    const arrived = arrival();
    const client = openRaw(sidecar.url, 'DELETE', '/dav/alice/gone').end();
    const { response } = await arrived;
    client.destroy();
    await vi.waitFor(() => expect(JSON.stringify(sidecar.logs)).toContain('/dav/alice/gone'), 10_000);
    response.writeHead(204).end();
    const removal = { action: 'removed', location: { space: 'home:alice', path: ['gone'] } };
    await vi.waitFor(() => expect(events).toMatchObject([removal]), 10_000);
  });

  test.each(READS)('a store that dies in its reply to %s resets the client', async (method) => {
    const arrived = arrival();
    const client = openRaw(sidecar.url, method, '/dav/large').end();
    const { response } = await arrived;
    response.write('start');
    const [reply] = await once(client, 'response');
    response.destroy();
    await expect(reply.toArray()).rejects.toMatchObject({ code: 'ECONNRESET' });
  });

  test.each([
    ['hangs up', (request) => request.socket.destroy()],
    ['talks rubbish', (request) => request.socket.end('rubbish\r\n\r\n')],
    [
      'switches protocols',
      (request) => request.socket.end('HTTP/1.1 101 X\r\nUpgrade: x\r\nConnection: upgrade\r\n\r\n'),
    ],
  ])('a store that %s gives 503, which names nothing of it', async (_name, answer) => {
    store.answer = answer;
    for (const method of READS) {
      const { status, text } = await ask(method, '/dav/a');
      expect([status, text.includes('127.0.0.1')]).toEqual([503, false]);
    }
  });

  test('a refusal reaches a client that is still uploading', async () => {
    store.answer = (_request, response) => response.writeHead(413).end();
    const client = openRaw(sidecar.url, 'PUT', '/dav/a');
    client.write('start');
    expect((await once(client, 'response'))[0].statusCode).toBe(413);
    client.destroy();
  });
});

test('http-proxy never calls the deprecated util._extend', async () => {
  const script = `
    import util from 'node:util';
    import { createServer } from 'node:http';
    import { createProxy } from '${fileURLToPath(new URL('../../../src/http/pass-through/proxy.ts', import.meta.url))}';
    util._extend = () => process.exit(3);
    const proxy = createProxy(new URL('${store.origin}'), undefined);
    const server = createServer(async (request, response) => {
      console.log((await proxy.send(request, response, { headers: {} })).status);
      process.exit(0);
    }).listen(0, '127.0.0.1', () => fetch('http://127.0.0.1:' + server.address().port));`;
  const { status, stdout } = await run(process.execPath, ['--import', 'tsx', '--input-type=module', '-e', script]);
  expect([status, stdout]).toEqual([0, '200\n']);
});
