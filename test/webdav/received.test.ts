import { randomBytes } from 'node:crypto';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { membersOf, streamOf } from '../../src/files/reading.ts';
import { sweepEditingAreas } from '../../src/sharing/received/editing-area.ts';
import { bob, dav, hrefsIn, identityOf, list, shareWithBob } from '../sharing/received/pair.ts';
import { basic, startSidecar } from '../support/sidecar.ts';

const TOP = '/ocm/received';
const LOCKINFO =
  '<lockinfo xmlns="DAV:"><lockscope><exclusive/></lockscope><locktype><write/></locktype><owner>Bob</owner></lockinfo>';
let [a, b, proj, ro, report] = [];
const onDisk = (path) => readFileSync(join(a.files, 'alice', path), 'utf8');
const statusOf = async (method, path, headers, body) => (await dav(b, method, TOP + path, { headers, body })).status;

beforeAll(async () => {
  const files = {
    'alice/proj/a b+ü.txt': '0123456789',
    'alice/proj/sub/page.html': '<script>1</script>',
    'alice/ro/f.txt': 'fixed',
    'alice/report.txt': 'v1',
    'alice/secret.txt': 'private',
    'alice/other/': '',
    'alice/later/f.txt': 'x',
  };
  [a, b] = await Promise.all([startSidecar({ users: ['alice'], files }), startSidecar({ users: ['bob', 'carol'] })]);
  proj = await shareWithBob(a, b, 'proj', { write: true });
  ro = await shareWithBob(a, b, 'ro');
  report = await shareWithBob(a, b, 'report.txt', { write: true });
});
afterEach(() => vi.useRealTimers());

describe('the folder of shares', () => {
  test('lists accepted shares, each as what it is', async () => {
    const listing = await list(b, TOP);
    expect(hrefsIn(listing)).toEqual([`${TOP}/`, `${TOP}/proj/`, `${TOP}/report.txt`, `${TOP}/ro/`]);
    expect(listing.text).toContain('<d:getcontentlength>2</d:getcontentlength>');
    expect(hrefsIn(await list(b, `${TOP}/`, '0'))).toEqual([`${TOP}/`]);
    expect((await list(b, TOP, 'infinity')).status).toBe(403);
  });

  test('is for that user alone', async () => {
    const carol = { authorization: basic('carol'), depth: '1' };
    expect(hrefsIn(await dav(b, 'PROPFIND', TOP, { headers: carol }))).toEqual([`${TOP}/`]);
    expect(await statusOf('GET', '/ro/f.txt', carol)).toBe(404);
    await expect(b.app.received.files(identityOf('carol'), ro.id).stat([])).rejects.toMatchObject({ status: 404 });
    const wrong = await dav(b, 'GET', `${TOP}/ro/f.txt`, { headers: { authorization: basic('bob', 'wrong') } });
    expect([wrong.status, wrong.headers['www-authenticate']]).toEqual([401, expect.stringContaining('Basic')]);
  });

  test('takes nothing new, and tells clients that shares in it can be written', async () => {
    expect([await statusOf('MKCOL', '/new'), await statusOf('PUT', '/new'), await statusOf('DELETE', '/')]).toEqual([
      403, 403, 403,
    ]);
    expect((await dav(b, 'OPTIONS', TOP)).headers).toMatchObject({
      dav: '1, 2',
      allow: expect.stringContaining('PUT'),
    });
    expect((await dav(b, 'OPTIONS', `${TOP}/ro/`)).headers).toMatchObject({
      dav: '1',
      allow: 'OPTIONS, PROPFIND, GET, HEAD',
    });
  });
});

describe('reading', () => {
  test("hrefs are ours, and nothing shows the sender's URL", async () => {
    const listing = await list(b, `${TOP}/proj`);
    expect(hrefsIn(listing)).toEqual([`${TOP}/proj/`, `${TOP}/proj/a%20b%2B%C3%BC.txt`, `${TOP}/proj/sub/`]);
    expect(listing.text).not.toContain('/ocm/dav');
    expect((await list(b, `${TOP}/proj/missing`)).status).toBe(404);
  });

  test('ranges and conditions', async () => {
    const file = `${TOP}/proj/a%20b%2B%C3%BC.txt`;
    const part = await dav(b, 'GET', file, { headers: { range: 'bytes=2-4' } });
    expect([part.status, part.text, part.headers['content-range']]).toEqual([206, '234', 'bytes 2-4/10']);
    const head = await dav(b, 'HEAD', file);
    expect(head.headers['content-length']).toBe('10');
    expect((await dav(b, 'GET', file, { headers: { 'if-none-match': head.headers.etag } })).status).toBe(304);
    expect((await dav(b, 'GET', file, { headers: { range: 'bytes=99-' } })).status).toBe(416);
  });

  test('a page is sandboxed', async () => {
    expect((await dav(b, 'GET', `${TOP}/proj/sub/page.html`)).headers).toMatchObject({
      'content-security-policy': 'sandbox allow-downloads',
      'x-content-type-options': 'nosniff',
    });
  });

  test.each(['/proj/../secret.txt', '/proj/%2e%2e/secret.txt', '/proj/..%2fsecret.txt', '/proj/a%5cb', '/proj/%00'])(
    '%s is refused',
    async (path) => expect(await statusOf('GET', path)).toBe(400),
  );
});

describe('writing', () => {
  test("every method reaches the sender's disk", async () => {
    const large = randomBytes(300_000).toString('hex');
    expect(await statusOf('MKCOL', '/proj/w')).toBe(201);
    expect(await statusOf('PUT', '/proj/w/small', {}, 'one')).toBe(201);
    expect(await statusOf('PUT', '/proj/w/large', {}, large)).toBe(201);
    expect(await statusOf('PUT', '/proj/w/chunked', { 'transfer-encoding': 'chunked' }, large)).toBe(201);
    expect(await statusOf('PUT', '/proj/w/small', { 'if-match': '"other"' }, 'two')).toBe(412);
    expect(await statusOf('COPY', '/proj/w/small', { destination: `${TOP}/proj/w/a%20b` })).toBe(201);
    expect(
      await statusOf('MOVE', '/proj/w/large', { destination: `${b.url}${TOP}/proj/w/small`, overwrite: 'F' }),
    ).toBe(412);
    expect(await statusOf('MOVE', '/proj/w/large', { destination: `https://${b.host}${TOP}/proj/w/moved` })).toBe(201);
    expect(['a b', 'moved', 'chunked'].map((name) => onDisk(`proj/w/${name}`))).toEqual(['one', large, large]);
    expect(await statusOf('DELETE', '/proj/w')).toBe(204);
    expect(existsSync(join(a.files, 'alice/proj/w'))).toBe(false);
  });

  test('a compressed or partial PUT is refused, and the old file stays', async () => {
    expect(await statusOf('PUT', '/proj/sub/page.html', { 'content-encoding': 'gzip' }, gzipSync('new'))).toBe(415);
    expect(await statusOf('PUT', '/proj/sub/page.html', { 'content-range': 'bytes 0-2/9' }, 'new')).toBe(400);
    expect(onDisk('proj/sub/page.html')).toBe('<script>1</script>');
  });

  test('locks and properties, with our hrefs', async () => {
    const file = `${TOP}/proj/sub/locked`;
    await dav(b, 'PUT', file, { body: 'x' });
    const update =
      '<propertyupdate xmlns="DAV:"><set><prop><tag xmlns="urn:x">blue</tag></prop></set></propertyupdate>';
    expect(hrefsIn(await dav(b, 'PROPPATCH', file, { body: update }))).toEqual([file]);
    const query = '<propfind xmlns="DAV:"><prop><tag xmlns="urn:x"/></prop></propfind>';
    expect((await dav(b, 'PROPFIND', file, { headers: { depth: '0' }, body: query })).text).toContain('>blue<');

    const lock = await dav(b, 'LOCK', file, { body: LOCKINFO });
    const token = lock.headers['lock-token'];
    expect(lock.text).toContain(`<d:href>${file}</d:href>`);
    expect((await list(b, file, '0')).text).not.toContain('/ocm/dav');
    expect(await statusOf('PUT', '/proj/sub/locked', {}, 'y')).toBe(423);
    expect(await statusOf('PUT', '/proj/sub/locked', { if: `<${b.url}${file}> (${token})` }, 'y')).toBe(204);
    expect(await statusOf('UNLOCK', '/proj/sub/locked', { 'lock-token': token })).toBe(204);
  });

  test('a single file is read and replaced at its own path, and has nothing below it', async () => {
    expect(await statusOf('PUT', '/report.txt', {}, 'v2 longer')).toBe(204);
    expect([onDisk('report.txt'), (await dav(b, 'GET', report.path)).text]).toEqual(['v2 longer', 'v2 longer']);
    expect(hrefsIn(await list(b, report.path))).toEqual([report.path]);
    expect((await list(b, TOP)).text).toContain('<d:getcontentlength>9</d:getcontentlength>');
    expect(await statusOf('DELETE', '/report.txt/report.txt')).toBe(404);
  });
});

describe('as a file system', () => {
  const content = (text) => ({ body: Readable.from([Buffer.from(text)]) });
  const members = (files, path) => Readable.from(membersOf(files, path)).toArray();

  test('it does what WebDAV does', async () => {
    const files = b.app.received.files(bob, proj.id);
    await files.makeFolder(['t']);
    await files.write(['t', 'x'], content('abcdef'), { overwrite: false });
    await expect(files.write(['t', 'x'], content(''), { overwrite: false })).rejects.toMatchObject({ status: 412 });
    await files.move(['t', 'x'], ['t', 'y.txt'], { overwrite: false });
    expect(await members(files, ['t'])).toMatchObject([{ name: 'y.txt', size: 6, isFolder: false }]);
    const file = await streamOf(files, ['t', 'y.txt'], { offset: 4 });
    expect(String(Buffer.concat(await file.body.toArray()))).toBe('ef');
    await expect(members(files, ['t', 'y.txt'])).rejects.toMatchObject({ status: 404 });
    await files.remove(['t']);
    expect(await files.stat(['t'])).toBeUndefined();
    await expect(files.remove([])).rejects.toMatchObject({ code: 'root_protected' });
    await expect(files.move(['sub'], [])).rejects.toMatchObject({ code: 'root_protected' });
  });

  test.each([
    ['fails', undefined, 'gone'],
    ['is longer than announced', 10, 'not 10 bytes'],
    ['fails just after its announced size', 200_000, 'gone'],
  ])('a body that %s leaves the old file', async (_name, size, message) => {
    async function* breaking() {
      yield* [Buffer.alloc(150_000), Buffer.alloc(50_000)];
      await nextTurn();
      throw new Error('gone');
    }
    const writing = b.app.received
      .files(bob, proj.id)
      .write(['sub', 'page.html'], { body: Readable.from(breaking()).on('error', () => {}), size });
    await expect(writing).rejects.toThrow(message);
    expect(onDisk('proj/sub/page.html')).toBe('<script>1</script>');
  });

  test('a read-only one refuses changes', async () => {
    const files = b.app.received.files(bob, ro.id);
    expect((await files.stat([])).access).toBe('read-only');
    await expect(files.remove(['f.txt'])).rejects.toMatchObject({ code: 'read_only' });
    expect(readdirSync(join(a.files, 'alice/ro'))).toEqual(['f.txt']);
  });
});

describe('renaming', () => {
  const move = (from, to, headers = {}) => statusOf('MOVE', from, { destination: TOP + to, ...headers });

  test('a move of a share renames it here alone, also where it is read-only', async () => {
    expect([await move('/ro/', '/Fixed%20things/'), await statusOf('GET', '/ro/f.txt')]).toEqual([201, 404]);
    expect((await dav(b, 'GET', `${TOP}/Fixed%20things/f.txt`)).text).toBe('fixed');
    expect([await move('/Fixed%20things', '/RO'), await move('/RO', '/ro'), onDisk('ro/f.txt')]).toEqual([
      201,
      201,
      'fixed',
    ]);
  });

  test('it never replaces another share', async () => {
    expect([await move('/ro', '/proj'), await move('/ro', '/Proj', { overwrite: 'F' })]).toEqual([403, 412]);
    expect([await move('/ro', '/ro'), await move('/none', '/other')]).toEqual([403, 404]);
  });

  test('a file moves from one share to another', async () => {
    const other = await shareWithBob(a, b, 'other', { write: true });
    await dav(b, 'PUT', `${TOP}/proj/going`, { body: 'on its way' });
    expect(await move('/proj/going', '/other/here')).toBe(201);
    expect([onDisk('other/here'), existsSync(join(a.files, 'alice/proj/going'))]).toEqual(['on its way', false]);
    await b.app.sharing.inbox.decline(bob, other.id);
  });
});

describe('an editor that saves a single file', () => {
  const LOCK = ['LOCK', '/~WRD0001.tmp', {}, LOCKINFO];
  const put = (path, headers = {}) => ['PUT', path, headers, 'saved'];
  const move = (from, to, overwrite = 'F') => ['MOVE', from, { destination: TOP + to, overwrite }];
  const SAVES = {
    gedit: [put('/.goutputstream-X1'), move('/.goutputstream-X1', '/report.txt', 'T')],
    Word: [
      LOCK,
      put('/~WRD0001.tmp'),
      move('/report.txt', '/~WRL0002.tmp'),
      move('/~WRD0001.tmp', '/report.txt'),
      ['DELETE', '/~WRL0002.tmp'],
    ],
    KeePass: [put('/report.txt.tmp'), ['DELETE', '/report.txt'], move('/report.txt.tmp', '/report.txt')],
    Vim: [
      move('/report.txt', '/report.txt~'),
      put('/report.txt', { 'if-none-match': '*' }),
      ['DELETE', '/report.txt~'],
    ],
    TextEdit: [
      ['MKCOL', '/report.txt.sb-1a-Xy'],
      put('/report.txt.sb-1a-Xy/report.txt'),
      move('/report.txt.sb-1a-Xy/report.txt', '/report.txt', 'T'),
      ['DELETE', '/report.txt.sb-1a-Xy'],
    ],
  };

  test.each(Object.keys(SAVES))('as %s does succeeds, and leaves nothing behind', async (editor) => {
    await dav(b, 'PUT', report.path, { body: 'before' });
    const before = hrefsIn(await list(b, TOP));
    for (const step of SAVES[editor]) expect(await statusOf(...step), step.join(' ')).toBeLessThan(300);
    expect([onDisk('report.txt'), hrefsIn(await list(b, TOP))]).toEqual(['saved', before]);
    expect((await list(b, report.path, '0')).status).toBe(207);
  });

  test('and gives up half-way has lost nothing: the share is back soon, and the temporary file goes in a day', async () => {
    expect(await statusOf(...move('/report.txt', '/report.bak'))).toBe(201);
    expect([(await list(b, report.path, '0')).status, (await dav(b, 'GET', `${TOP}/report.bak`)).text]).toEqual([
      404,
      'saved',
    ]);
    expect(hrefsIn(await list(b, TOP))).toContain(`${TOP}/report.bak`);
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 25 * 3_600_000 });
    expect([(await list(b, report.path, '0')).status, onDisk('report.txt')]).toEqual([207, 'saved']);
    await sweepEditingAreas(b.input.dataDir);
    expect(await statusOf('GET', '/report.bak')).toBe(404);
  });

  test('cannot store other files there, delete the share, or show its files to another user', async () => {
    expect([await statusOf(...put('/notes.txt')), await statusOf(...put('/x.tmp'))]).toEqual([403, 201]);
    expect([await statusOf(...move('/x.tmp', '/notes.txt')), await statusOf('DELETE', '/report.txt')]).toEqual([
      403, 403,
    ]);
    expect([await statusOf(...move('/x.tmp', '/report.txt')), await statusOf(...move('/x.tmp', '/ro/x'))]).toEqual([
      412, 403,
    ]);
    const carol = { authorization: basic('carol') };
    expect([await statusOf('GET', '/x.tmp', carol), await statusOf(...put('/y.tmp', carol))]).toEqual([404, 403]);
    expect(await statusOf('DELETE', '/x.tmp')).toBe(204);
  });
});

describe('over time', () => {
  test('it goes on across a token expiry and a restart of both sides', async () => {
    expect(await statusOf('GET', '/ro/f.txt')).toBe(200);
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 400_000 });
    expect(await statusOf('GET', '/ro/f.txt')).toBe(200);
    await Promise.all([a.restart(), b.restart()]);
    expect(await statusOf('GET', '/ro/f.txt')).toBe(200);
  });

  test('a declined share is gone at once, also from a file system that was open', async () => {
    const later = await shareWithBob(a, b, 'later');
    const files = b.app.received.files(bob, later.id);
    await files.stat([]);
    await b.app.sharing.inbox.decline(bob, later.id);
    expect(await statusOf('GET', '/later/f.txt')).toBe(404);
    await expect(files.stat([])).rejects.toMatchObject({ status: 404 });
  });

  test("a denied peer's shares answer 403", async () => {
    b.reload({ peers: { deny: [a.host] } });
    expect(await statusOf('GET', '/ro/f.txt')).toBe(403);
    b.reload({ peers: { deny: [] } });
  });

  test('after a revocation the very next request is refused', async () => {
    expect(await statusOf('GET', '/ro/f.txt')).toBe(200);
    await a.app.sharing.sent.revoke(ro.sent.id, 'alice');
    expect([403, 404]).toContain(await statusOf('GET', '/ro/f.txt'));
  });
});
