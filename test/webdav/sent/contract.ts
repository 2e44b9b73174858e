import { randomBytes } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { pathFromText } from '../../../src/dav/path.ts';
import { MAX_VALUE_DEPTH } from '../../../src/dav/storable.ts';
import { LOCKINFO, share } from './recipient.ts';

const MIB = 1024 * 1024;
const ODD_NAMES = ['a b+c;d.txt', 'ä€ 日本.txt', '100%25.txt', 'q?#&<>".txt'];

/**
 * What a peer sees, whichever store is behind the sidecar. `site()` gives the sidecar, the store's directory, and
 * `write(files)`, which changes that directory.
 */
export function storeContract(site, { atomic, refusedNames = /^$/ }) {
  let count = 0;

  async function fresh(files = {}) {
    const { sidecar, directory, write } = site();
    const name = `proj${++count}`;
    const all = { '': '', 'a.txt': 'old', 'sub/b.txt': 'bee', ...files };
    write(Object.fromEntries(Object.entries(all).map(([path, content]) => [`alice/${name}/${path}`, content])));
    const onDisk = (path = '') => join(directory, 'alice', name, path);
    // The first walk must take a file from this very second for a change.
    for (const path of ['', ...readdirSync(onDisk(), { recursive: true })]) utimesSync(onDisk(path), 1.7e9, 1.7e9);
    return {
      ...(await share(sidecar, name)),
      sidecar,
      name,
      onDisk,
      hidden: () => readdirSync(onDisk()).filter((name) => name.startsWith('.ocm-upload-')),
      disk: (path) => readFileSync(onDisk(path), 'utf8'),
    };
  }

  test('lists the folder first, then members with an ETag, a plain content type and no trace of the store', async () => {
    const dav = await fresh();
    const [self, ...members] = await dav.list('');
    expect(self).toMatchObject({ href: `${dav.root}/`, isFolder: true, getetag: expect.stringMatching(/^".{8,38}"$/) });
    expect(members.sort((a, b) => a.href.localeCompare(b.href))).toMatchObject([
      { href: `${dav.root}/a.txt`, isFolder: false, getcontentlength: '3', getcontenttype: 'text/plain' },
      { href: `${dav.root}/sub/`, isFolder: true, getetag: expect.stringMatching(/^".+"$/) },
    ]);
    const { headers } = await dav.ask('GET', '/a.txt');
    expect(headers.etag).toMatch(/^"[^"]+"$/);
    expect(members[0]).toMatchObject({ getetag: headers.etag, getlastmodified: headers['last-modified'] });
    expect(headers).toMatchObject({ 'content-type': 'text/plain', 'x-content-type-options': 'nosniff' });
    expect(headers['content-security-policy']).toBe('sandbox allow-downloads');
    expect((await dav.ask('PROPFIND', '/', { depth: '1' })).text).not.toContain('alice');
  });

  test('makes, lists, moves and deletes a folder that is named without a slash', async () => {
    const dav = await fresh();
    expect(await dav.status('MKCOL', '/new')).toBe(201);
    expect(await dav.status('PROPFIND', '/new', { depth: '1' })).toBe(207);
    expect(await dav.transfer('MOVE', '/new', '/moved')).toBe(201);
    expect(await dav.status('DELETE', '/moved')).toBe(204);
    expect(await dav.stat('/a.txt/')).toMatchObject({ href: `${dav.root}/a.txt`, isFolder: false });
  });

  test('makes a folder once when several ask at the same time', async () => {
    const dav = await fresh();
    const statuses = await Promise.all(Array.from({ length: 6 }, () => dav.status('MKCOL', '/new')));
    expect(statuses.sort()).toEqual([201, 405, 405, 405, 405, 405]);
  });

  test('gives the same status for each mistake', async () => {
    const dav = await fresh();
    expect({
      mkcolOnFolder: await dav.status('MKCOL', '/sub'),
      mkcolOnFile: await dav.status('MKCOL', '/a.txt'),
      mkcolInMissing: await dav.status('MKCOL', '/no/x'),
      putInMissing: await dav.put('/no/x', 'x'),
      putInFile: await dav.put('/a.txt/x', 'x'),
      putOnFolder: await dav.put('/sub', 'x'),
      putOfPart: await dav.put('/a.txt', 'x', { 'content-range': 'bytes 0-0/3' }),
      getFolder: await dav.status('GET', '/sub/'),
      getRoot: await dav.status('GET', '/'),
      getMissing: await dav.status('GET', '/no'),
      getInFile: await dav.status('GET', '/a.txt/x'),
      findInFile: await dav.status('PROPFIND', '/a.txt/x/y', { depth: '0' }),
      listMissing: await dav.status('PROPFIND', '/no/', { depth: '1' }),
      deleteMissing: await dav.status('DELETE', '/no'),
      moveMissing: await dav.transfer('MOVE', '/no', '/x'),
      moveIntoMissing: await dav.transfer('MOVE', '/a.txt', '/no/x'),
      moveWithoutOverwrite: await dav.transfer('MOVE', '/a.txt', '/sub/b.txt', { overwrite: 'F' }),
      copyIntoItself: await dav.transfer('COPY', '/sub', '/sub/x'),
      moveOntoParent: await dav.transfer('MOVE', '/sub/b.txt', '/sub'),
      depthInfinity: await dav.status('PROPFIND', '/', { depth: 'infinity' }),
      noDepth: await dav.status('PROPFIND', '/'),
      noDepthOnFile: await dav.status('PROPFIND', '/a.txt'),
    }).toEqual({
      ...{ mkcolOnFolder: 405, mkcolOnFile: 405, mkcolInMissing: 409, putInMissing: 409, putInFile: 409 },
      ...{ putOnFolder: 405, putOfPart: 400, getFolder: 405, getRoot: 405, getMissing: 404, getInFile: 404 },
      ...{ findInFile: 404, listMissing: 404, deleteMissing: 404, moveMissing: 404, moveIntoMissing: 409 },
      ...{ moveWithoutOverwrite: 412, copyIntoItself: 403, moveOntoParent: 403 },
      ...{ depthInfinity: 403, noDepth: 403, noDepthOnFile: 207 },
    });
    expect([dav.disk('a.txt'), dav.disk('sub/b.txt')]).toEqual(['old', 'bee']);
  });

  test('moves to a full URL or a path, and overwrites unless told not to', async () => {
    const dav = await fresh({ 'c.tmp': 'sea' });
    const secure = `https://${dav.sidecar.host}${dav.root}`;
    const moved = await dav.ask('MOVE', '/c.tmp', { destination: `${secure}/c%20d.txt` });
    expect([moved.status, moved.headers.location]).toEqual([201, `${dav.sidecar.url}${dav.root}/c%20d.txt`]);
    expect(await dav.status('MOVE', '/c%20d.txt', { destination: `${dav.root}/e%20f.txt` })).toBe(201);
    expect(await dav.transfer('MOVE', '/e%20f.txt', '/a.txt')).toBe(204);
    expect(dav.disk('a.txt')).toBe('sea');
  });

  test('replaces a folder and does not merge into it', async () => {
    const dav = await fresh({ 'other/c.txt': 'sea', 'third/d.txt': 'dee' });
    expect(await dav.transfer('COPY', '/sub', '/other')).toBe(204);
    expect((await dav.list('/other')).map(({ href }) => href.split('/').at(-1))).toEqual(['', 'b.txt']);
    expect(await dav.transfer('MOVE', '/a.txt', '/third')).toBe(204);
    expect(dav.disk('third')).toBe('old');
    expect(await dav.transfer('COPY', '/sub', '/shallow', { depth: '0' })).toBe(201);
    expect(await dav.list('/shallow')).toHaveLength(1);
    expect(dav.hidden()).toEqual([]);
  });

  test('keeps the folder that a refused MOVE would have replaced, and its share', async () => {
    const dav = await fresh({ 'other/c.txt': 'sea' });
    const inner = await share(dav.sidecar, `${dav.name}/other`);
    expect(await dav.status('LOCK', '/a.txt', {}, LOCKINFO)).toBe(200);
    const { status, text } = await dav.ask('MOVE', '/a.txt', { destination: `${dav.root}/other` });
    expect(status === 207 ? text : `HTTP/1.1 ${status}`).toContain('HTTP/1.1 423');
    expect([dav.disk('a.txt'), await inner.read('/c.txt'), dav.hidden()]).toEqual(['old', 'sea', []]);
  });

  test('refuses names and paths that are too long, and never takes them for an outage', async () => {
    const dav = await fresh();
    const name = `/${'n'.repeat(300)}`;
    const path = `/${encodeURIComponent('日'.repeat(80))}`.repeat(40);
    for (const to of [name, path]) {
      const statuses = [await dav.status('GET', to), await dav.put(to, 'x'), await dav.transfer('COPY', '/a.txt', to)];
      for (const status of statuses) expect([403, 404, 409, 414]).toContain(status);
    }
  });

  test('takes no property or lock owner that would make the folder unreadable', async () => {
    const dav = await fresh();
    const nested = (depth) => '<a xmlns="urn:x">'.repeat(depth) + '</a>'.repeat(depth);
    const patch = (value) =>
      dav.ask(
        'PROPPATCH',
        '/a.txt',
        {},
        `<propertyupdate xmlns="DAV:"><set><prop>${value}</prop></set></propertyupdate>`,
      );
    const odd = [nested(28), '<a xmlns="urn:x?a&amp;b&quot;"/>', '<a xmlns="urn:x%%a b"/>', '<constructor xmlns=""/>'];
    for (const value of odd) {
      expect((await patch(value)).text).toContain('HTTP/1.1 403');
      expect(await dav.status('LOCK', '/a.txt', {}, LOCKINFO.replace('bob', value))).toBe(400);
    }
    await patch(`${nested(MAX_VALUE_DEPTH)}<b xmlns="urn:x" c="&quot;&lt;">&lt;/b&gt;&amp;</b>`);
    await dav.ask('LOCK', '/a.txt', {}, LOCKINFO.replace('bob', `&lt;&amp;${nested(MAX_VALUE_DEPTH - 1)}`));
    expect(await dav.list('/', '')).toHaveLength(3);
  });

  test("never serves the file that an uploaded type map of Apache's points to", async () => {
    const dav = await fresh();
    site().write({ 'alice/outside/private.txt': 'not shared' });
    const mapTo = (uri) => `URI: ${uri}\nContent-Type: text/plain\n\n`;
    for (const name of ['/map.var', '/map.VAR.txt']) {
      expect(await dav.put(name, mapTo('../outside/private.txt'))).toBe(201);
      const { status, text } = await dav.ask('GET', name);
      expect([mapTo('../outside/private.txt'), 403]).toContain(status === 200 ? text : status);
    }
    await dav.put('/map.var', mapTo('../outside'));
    expect([403, 404]).toContain(await dav.status('GET', '/map.var/private.txt'));
    expect([await dav.status('MKCOL', '/.var'), await dav.put('/.var/a.txt', 'plain')]).toEqual([201, 201]);
    expect(await dav.read('/.var/a.txt')).toBe('plain');
  });

  test.each(ODD_NAMES)('keeps the name %s', async (name) => {
    const dav = await fresh();
    const encoded = `/${encodeURIComponent(name)}`;
    const isRefused = refusedNames.test(name);
    expect(await dav.put(encoded, 'odd')).toBe(isRefused ? 400 : 201);
    if (isRefused) return;
    expect(await dav.transfer('COPY', encoded, `/sub${encoded}`)).toBe(201);
    expect((await dav.list('/sub')).map(({ href }) => href)).toContain(`${dav.root}/sub${encoded}`);
    expect([dav.disk(`sub/${name}`), await dav.read(`/sub${encoded}`)]).toEqual(['odd', 'odd']);
  });

  test('serves ranges and conditions', async () => {
    const dav = await fresh({ 'n.txt': '0123456789' });
    const { etag, 'last-modified': modified } = (await dav.ask('HEAD', '/n.txt')).headers;
    const get = async (headers) => {
      const { status, text } = await dav.ask('GET', '/n.txt', headers);
      return status < 300 ? `${status} ${text}` : status;
    };
    expect(await get({ range: 'bytes=2-4' })).toBe('206 234');
    expect(await get({ range: 'bytes=2-4', 'if-range': etag })).toBe('206 234');
    expect(await get({ range: 'bytes=2-4', 'if-range': '"other"' })).toBe('200 0123456789');
    expect(await get({ range: 'bytes=50-' })).toBe(416);
    expect(await get({ 'if-none-match': etag })).toBe(304);
    expect(await get({ 'if-none-match': '"other"', 'if-modified-since': modified })).toBe('200 0123456789');
    expect(await get({ 'if-modified-since': modified })).toBe(304);
    expect(await get({ 'if-match': etag })).toBe('200 0123456789');
    expect(await get({ 'if-match': '"other"' })).toBe(412);
  });

  test('carries large, empty and chunked bodies whole', async () => {
    const dav = await fresh();
    const large = randomBytes(20 * MIB + 1);
    expect(await dav.put('/large', large)).toBe(201);
    expect((await dav.ask('GET', '/large')).bytes.equals(large)).toBe(true);
    expect((await dav.ask('GET', '/large', { range: 'bytes=7-' })).bytes.equals(large.subarray(7))).toBe(true);
    expect([await dav.put('/a.txt', ''), dav.disk('a.txt')]).toEqual([204, '']);
    const { request, reply } = dav.begin('PUT', '/chunked');
    request.write('one ');
    request.end('two');
    expect([(await reply).status, dav.disk('chunked')]).toEqual([201, 'one two']);
  });

  test('refuses a write whose condition fails', async () => {
    const dav = await fresh();
    const { getetag } = await dav.stat('/a.txt');
    expect(await dav.put('/a.txt', 'new', { 'if-match': '"wrong"' })).toBe(412);
    expect(await dav.put('/a.txt', 'new', { 'if-none-match': '*' })).toBe(412);
    expect(await dav.put('/a.txt', 'new', { if: '(["wrong"])' })).toBe(412);
    expect(await dav.put('/absent', 'new', { 'if-match': '*' })).toBe(412);
    expect(await dav.status('DELETE', '/a.txt', { 'if-match': '"wrong"' })).toBe(412);
    expect(await dav.transfer('MOVE', '/a.txt', '/b.txt', { 'if-match': '"wrong"' })).toBe(412);
    expect(dav.disk('a.txt')).toBe('old');
    expect(await dav.put('/a.txt', 'new', { 'if-match': getetag })).toBe(204);
    expect(await dav.put('/a.txt', 'two', { 'if-match': getetag })).toBe(412);
    expect(await dav.status('DELETE', '/sub', { 'if-match': (await dav.stat('/sub')).getetag })).toBe(204);
  });

  test('lets one of several racing conditional writes win', async () => {
    const dav = await fresh();
    const { getetag } = await dav.stat('/a.txt');
    const bodies = ['1', '2', '3', '4'].map((digit) => digit.repeat(300_000));
    const statuses = await Promise.all(bodies.map((body) => dav.put('/a.txt', body, { 'if-match': getetag })));
    expect([...statuses].sort()).toEqual([204, 412, 412, 412]);
    expect(dav.disk('a.txt') === bodies[statuses.indexOf(204)]).toBe(true);
  });

  test.each(['/a.txt', '/new.txt'])('leaves nothing of an upload to %s that breaks off', async (path) => {
    const dav = await fresh();
    const names = async () => (await dav.list()).map(({ href }) => href.slice(dav.root.length)).sort();
    const { request } = dav.begin('PUT', path, { 'content-length': 64 * MIB });
    // More than the sockets hold, so the store has been given some of it.
    await new Promise((written) => request.write(Buffer.alloc(24 * MIB), written));
    expect([await names(), await dav.read('/a.txt')]).toEqual([['/', '/a.txt', '/sub/'], 'old']);
    request.destroy();
    const left = () => readdirSync(dav.onDisk()).filter((name) => name !== '.DAV');
    await vi.waitFor(() => expect(left().sort()).toEqual(['a.txt', 'sub']), { timeout: 30_000 });
    expect(dav.disk('a.txt')).toBe('old');
  });

  test(`finds that the store is ${atomic ? '' : 'not '}atomic`, async () => {
    const space = site().sidecar.app.store.spaces.open('home:alice', 'alice');
    expect((await space.abilities(pathFromText('/'))).atomicWrites).toBe(atomic);
  });

  test('holds a lock against others, and lets its holder write', async () => {
    const dav = await fresh();
    const locked = await dav.ask('LOCK', '/a.txt', { timeout: 'Infinite' }, LOCKINFO);
    const token = locked.headers['lock-token'];
    expect(locked.status).toBe(200);
    expect(locked.text).not.toMatch(/alice|Infinite/);
    expect(await dav.put('/a.txt', 'new')).toBe(423);
    expect(await dav.put('/a.txt', 'one', { if: `(${token})` })).toBe(204);
    expect(await dav.put('/a.txt', 'two', { if: `<${dav.sidecar.url}${dav.root}/a.txt> (${token})` })).toBe(204);
    expect(await dav.status('UNLOCK', '/a.txt', { 'lock-token': token })).toBe(204);
    expect(await dav.put('/a.txt', 'new')).toBe(204);
  });

  test('locks as oCIS asks: undeclared prefixes, and a token of its own choice', async () => {
    const dav = await fresh();
    const token = '{"S": "1f", "E": 2}';
    const kind = '<D:lockscope><D:exclusive/></D:lockscope><D:locktype><D:write/></D:locktype>';
    const body = `<D:lockinfo>${kind}<d:locktoken><d:href>${token}</d:href></d:locktoken></D:lockinfo>`;
    expect(await dav.status('LOCK', '/a.txt', {}, body)).toBe(200);
    expect(await dav.status('LOCK', '/a.txt', { if: `(${token})` })).toBe(200);
    expect(await dav.put('/a.txt', 'new', { 'lock-token': '<>' })).toBe(423);
    expect(await dav.put('/a.txt', 'new', { 'lock-token': `<${token}>` })).toBe(204);
    expect(await dav.status('UNLOCK', '/a.txt', { 'lock-token': `<${token}>` })).toBe(204);
    expect(await dav.put('/a.txt', 'two', { 'lock-token': '<>' })).toBe(204);
  });

  test('moves the ETag and mtime of every ancestor at a write, and of nothing else', async () => {
    const dav = await fresh({ 'a/b/c.txt': 'sea' });
    const stamps = () => Promise.all(['/', '/a', '/a/b', '/sub'].map((path) => dav.stat(path)));
    const before = await stamps();
    expect(await dav.put('/a/b/c.txt', 'see')).toBe(204);
    const after = await stamps();
    for (const index of [0, 1, 2]) {
      expect(after[index].getetag).not.toBe(before[index].getetag);
      expect(Date.parse(after[index].getlastmodified)).toBeGreaterThan(Date.parse(before[index].getlastmodified));
    }
    expect((await dav.list('/a'))[1].getetag).toBe(after[2].getetag);
    expect(after[3].getetag).toBe(before[3].getetag);
  });

  test('answers 503, and makes nothing, while the root is missing', async () => {
    const dav = await fresh();
    rmSync(dav.onDisk(), { recursive: true });
    const statuses = [
      await dav.status('PROPFIND', '/', { depth: '0' }),
      await dav.status('PROPFIND', '/sub', { depth: '1' }),
      await dav.status('GET', '/a.txt'),
      await dav.put('/a.txt', 'new'),
      await dav.status('MKCOL', '/'),
      await dav.status('MKCOL', '/sub/x'),
      await dav.status('DELETE', '/a.txt'),
    ];
    expect(statuses).toEqual(statuses.map(() => 503));
    expect(existsSync(dav.onDisk())).toBe(false);
  });

  test('does not serve a file that has taken the name of the shared folder', async () => {
    const dav = await fresh();
    rmSync(dav.onDisk(), { recursive: true });
    site().write({ [`alice/${dav.name}`]: 'private' });
    expect([await dav.status('GET', ''), await dav.status('GET', '/'), await dav.put('', 'x')]).toEqual([
      503, 503, 503,
    ]);
  });

  test("signs in with the store's password, and knows who has a home", async () => {
    const { store } = site().sidecar.app;
    expect(await store.checkPassword('alice', 'alice-password')).toBe(true);
    expect(await store.checkPassword('alice', 'wrong')).toBe(false);
    expect([await store.homeExists('alice'), await store.homeExists('nobody')]).toEqual([true, false]);
    await expect(store.ping()).resolves.toBeUndefined();
  });
}
