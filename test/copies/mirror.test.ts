import { createHash, randomBytes } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { hasEnded } from '../../src/copies/index.ts';
import { FAILED_RUNS_BEFORE_ALERT, FILES_AT_ONCE, MIN_RESUMED_BYTES, SMALL_FILES } from '../../src/copies/limits.ts';
import { listAlerts } from '../../src/users/alerts.ts';
import { bob, eventually } from '../sharing/received/pair.ts';
import { entry, multistatus, scriptedPeer } from '../sharing/received/scripted-peer.ts';
import { signedIn } from '../support/page-client.ts';
import { startSidecar } from '../support/sidecar.ts';

const MODIFIED = 'Mon, 02 Mar 2026 10:00:00 GMT';
const digest = (content, algorithm = 'sha1') => createHash(algorithm).update(content).digest('hex');
let b = null;
let mirrors = 0;
beforeAll(async () => {
  b = await startSidecar({ users: ['bob'] });
});

const reaches = ({ id }, holds) =>
  eventually(async () => {
    const job = await b.app.copies.progress(bob, id);
    expect(holds(job), JSON.stringify(job)).toBe(true);
    return job;
  });

/** A peer that serves `files`, by path, and a mirror of it. `fault(request, response, path)` may take a request over. */
async function mirrorOf(files, options = {}, product = 'nextcloud-33') {
  const peer = await scriptedPeer(product);
  const destination = `mirror-${mirrors++}`;
  const mirror = { peer, files, destination, checksums: {}, fault: undefined, job: undefined };
  const below = (folder) => Object.keys(files).filter((path) => path.startsWith(`${folder}/`));
  function describeAt(path) {
    const content =
      files[path] ??
      below(path)
        .map((each) => each + digest(files[each]))
        .join();
    const checksum = mirror.checksums[path];
    const checksums = checksum
      ? `<checksums xmlns="http://owncloud.org/ns"><checksum>${checksum}</checksum></checksums>`
      : '';
    return entry(
      peer.root + encodeURI(path),
      files[path]?.length,
      `<getetag>"${digest(content)}"</getetag><getlastmodified>${MODIFIED}</getlastmodified>${checksums}`,
    );
  }
  peer.answer = (request, response) => {
    const path = decodeURI(request.url.slice(peer.root.length)).replace(/\/$/, '');
    if (mirror.fault?.(request, response, path)) return true;
    if (path !== '' && !(path in files) && below(path).length === 0) return response.writeHead(404).end();
    if (request.method === 'GET') {
      const [content, start] = [Buffer.from(files[path]), Number(/\d+/.exec(request.headers.range ?? 0)[0])];
      const range = start > 0 && { 'content-range': `bytes ${start}-${content.length - 1}/${content.length}` };
      const headers = { etag: `"${digest(content)}"`, 'content-length': content.length - start, ...range };
      return response.writeHead(range ? 206 : 200, headers).end(content.subarray(start));
    }
    const members =
      request.headers.depth === '1'
        ? below(path).map((each) => `${path}/${each.slice(path.length + 1).split('/')[0]}`)
        : [];
    return multistatus(response, [path, ...new Set(members)].map(describeAt));
  };
  const share = await peer.offer(b);
  const local = (path) => join(b.files, 'bob', destination, path);

  return Object.assign(mirror, {
    share,
    local,
    async begin(changes = {}) {
      peer.seen.length = 0;
      mirror.job = await b.app.copies.create(bob, {
        shareId: share.id,
        destination,
        mirror: true,
        ...options,
        ...changes,
      });
      return mirror.job;
    },
    run: async (changes = {}) => reaches(await mirror.begin(changes), hasEnded),
    requests: () => peer.seen.map(({ method, url }) => `${method} ${url.slice(peer.root.length) || '/'}`),
    /** The content of each file here, with the time left out of a conflict's name. */
    here() {
      const paths = readdirSync(local(''), { recursive: true }).filter((path) => statSync(local(path)).isFile());
      return Object.fromEntries(
        paths.map((path) => [`/${path.replace(/conflict [\d -]+/, 'conflict')}`, readFileSync(local(path), 'utf8')]),
      );
    },
  });
}

const tree = () => ({ '/top.txt': 't', '/a/b/deep.txt': 'd', '/a/b/other.txt': 'o', '/c/x.txt': 'x', '/c/y.txt': 'y' });
const isListingOf = (folder) => (request, _, path) => request.headers.depth === '1' && path === folder;

test('it keeps times, and then asks only along the way to what has changed', async () => {
  const mirror = await mirrorOf(tree());
  const first = await mirror.run();
  expect([first.state, mirror.here()]).toEqual(['done', tree()]);
  expect(statSync(mirror.local('a/b/deep.txt')).mtime.toUTCString()).toBe(MODIFIED);
  expect(await mirror.run()).toMatchObject({ id: first.id, state: 'done', filesTotal: 0 });
  expect(mirror.requests()).toEqual(['PROPFIND /']);

  mirror.files['/a/b/deep.txt'] = 'D';
  expect(await mirror.run()).toMatchObject({ filesDone: 1, filesKept: 0 });
  expect(mirror.requests()).toEqual(['PROPFIND /', 'PROPFIND /', 'PROPFIND /a', 'PROPFIND /a/b', 'GET /a/b/deep.txt']);
  expect(mirror.here()).toEqual(mirror.files);
});

test("where a folder's ETag may not cover its tree, every folder is listed, and no file fetched again", async () => {
  const mirror = await mirrorOf(tree(), {}, 'draft');
  await mirror.run();
  await mirror.run();
  expect(mirror.requests().sort()).toEqual(['/', '/', '/a', '/a/b', '/c'].map((path) => `PROPFIND ${path}`));
});

test.each([
  ['small', SMALL_FILES.maxBytes, SMALL_FILES.atOnce],
  ['larger', SMALL_FILES.maxBytes + 1, FILES_AT_ONCE],
])('it fetches a bounded number of %s files at once', async (_, size, most) => {
  const mirror = await mirrorOf(Object.fromEntries(Array.from({ length: 40 }, (_, n) => [`/${n}`, 'x'.repeat(size)])));
  const held = [];
  let downloads = 0;
  mirror.fault = (request, response) => request.method === 'GET' && ++downloads > 1 && held.push(response);
  await mirror.begin();
  await eventually(() => expect(held.length).toBeGreaterThanOrEqual(most));
  await reaches(mirror.job, ({ filesTotal }) => filesTotal === 40);
  expect(held).toHaveLength(most);
  mirror.fault = undefined;
  for (const response of held) response.destroy();
  expect([(await reaches(mirror.job, hasEnded)).state, mirror.here()]).toEqual(['done', mirror.files]);
});

test('a destination that has been deleted is fetched whole', async () => {
  const mirror = await mirrorOf(tree());
  await mirror.run();
  rmSync(mirror.local(''), { recursive: true });
  await mirror.run();
  expect(mirror.here()).toEqual(tree());
});

test('a file that was changed on both sides is kept twice, and one changed only here stays', async () => {
  const mirror = await mirrorOf(tree());
  await mirror.run();
  for (const path of ['c/x.txt', 'c/y.txt', 'c/new.txt', 'top.txt']) writeFileSync(mirror.local(path), 'mine');
  Object.assign(mirror.files, { '/c/x.txt': 'theirs', '/c/new.txt': 'theirs', '/top.txt': 'mine' });
  expect(await mirror.run()).toMatchObject({ state: 'done', filesDone: 3, filesKept: 2 });
  const kept = { '/c/x (conflict).txt': 'mine', '/c/new (conflict).txt': 'mine', '/c/y.txt': 'mine' };
  expect(mirror.here()).toEqual({ ...mirror.files, ...kept });
});

test('a file that failed is fetched at the next run, though no ETag has moved', async () => {
  const mirror = await mirrorOf(tree());
  mirror.fault = (_, response, path) => path === '/a/b/deep.txt' && response.writeHead(403).end();
  expect(await mirror.run()).toMatchObject({ state: 'failed', filesFailed: 1, failedRuns: 1 });
  mirror.fault = undefined;
  expect([(await mirror.run()).failedRuns, mirror.here()]).toEqual([0, tree()]);
  expect(mirror.requests()).not.toContain('PROPFIND /c');
});

test("a maintenance page that appears after the listing does not take a file's place", async () => {
  const mirror = await mirrorOf(tree());
  await mirror.run();
  mirror.files['/top.txt'] = 'new';
  mirror.fault = ({ method }, response, path) =>
    path === '/top.txt' &&
    response.writeHead(method === 'PROPFIND' ? 405 : 200, { 'content-length': 9 }).end('Back soon');
  expect([(await mirror.run()).state, mirror.here()]).toEqual(['failed', tree()]);
});

test.each([
  [`MD5:${digest('t', 'md5')} SHA1:${digest('t')}`, 'done'],
  [`SHA1:${digest('other')}`, 'failed'],
  ['ADLER32:00750075', 'done'],
  ['ADLER32:00750076', 'failed'],
  ['CRC7:1', 'done'],
])('with the checksum %s it is %s', async (checksum, state) => {
  const mirror = await mirrorOf({ '/top.txt': 't' });
  mirror.checksums['/top.txt'] = checksum;
  expect([(await mirror.run()).state, existsSync(mirror.local('top.txt'))]).toEqual([state, state === 'done']);
});

describe('what the sender has removed', () => {
  test('stays unless deleting is asked for, and then goes, but for what the user has changed or added', async () => {
    const mirror = await mirrorOf(tree());
    await mirror.run();
    for (const path of Object.keys(tree())) delete mirror.files[path];
    mirror.files['/left.txt'] = 'l';
    for (const path of ['c/x.txt', 'own.txt']) writeFileSync(mirror.local(path), 'mine');
    await mirror.run();
    expect(Object.keys(mirror.here())).toHaveLength(7);
    expect(await mirror.run({ delete: true })).toMatchObject({ state: 'done', filesDeleted: 4, filesKept: 1 });
    expect(mirror.here()).toEqual({ '/left.txt': 'l', '/c/x.txt': 'mine', '/own.txt': 'mine' });
    expect(existsSync(mirror.local('a'))).toBe(false);
  });

  test.each([true, false])('makes way for a folder or file of its name, with delete: %s', async (deletes) => {
    const mirror = await mirrorOf({ '/one': 'file', '/two/x': 'inside' }, { delete: deletes });
    await mirror.run();
    for (const path of ['/one', '/two/x']) delete mirror.files[path];
    Object.assign(mirror.files, { '/one/y': 'new', '/two': 'newer' });
    expect((await mirror.run()).state).toBe('done');
    const kept = deletes ? {} : { '/one (conflict)': 'file', '/two (conflict)/x': 'inside' };
    expect(mirror.here()).toEqual({ ...mirror.files, ...kept });
  });

  test.each([
    ['an outage', () => true, (response) => response.writeHead(503).end()],
    ['an ended share', () => true, (response) => response.writeHead(404).end()],
    [
      'a listing that breaks off',
      isListingOf(''),
      (response, { root }) => response.writeHead(207).end(`<multistatus xmlns="DAV:">${entry(`${root}/`)}`),
    ],
    ['a folder that cannot be listed', isListingOf('/c'), (response) => response.writeHead(403).end()],
  ])('is not concluded from %s, and is deleted once that is over', async (_name, applies, answer) => {
    const mirror = await mirrorOf(tree(), { delete: true });
    await mirror.run();
    for (const path of ['/top.txt', '/c/x.txt']) delete mirror.files[path];
    mirror.fault = (request, response, path) => applies(request, response, path) && answer(response, mirror.peer);
    expect([(await mirror.run()).state, mirror.here()]).toEqual(['failed', tree()]);
    mirror.fault = undefined;
    expect([(await mirror.run()).state, mirror.here()]).toEqual(['done', mirror.files]);
  });

  test('is not concluded from a maintenance page, which makes the share look like one file', async () => {
    const mirror = await mirrorOf(tree(), { delete: true });
    await mirror.run();
    mirror.fault = ({ method }, response) =>
      response.writeHead(method === 'PROPFIND' ? 405 : 200, { 'content-length': 9 }).end('Back soon');
    expect((await mirror.run()).filesDeleted).toBe(0);
    expect(mirror.here()).toMatchObject(tree());
    mirror.fault = undefined;
    expect([(await mirror.run()).state, mirror.here()]).toEqual(['done', tree()]);
  });

  test('is not concluded from a listing that leaves out what the sender still has', async () => {
    const mirror = await mirrorOf(tree(), { delete: true });
    await mirror.run();
    mirror.files['/c/z.txt'] = 'z';
    mirror.fault = (request, response, path) =>
      isListingOf('/c')(request, response, path) && multistatus(response, [entry(`${mirror.peer.root}/c/`)]);
    expect([(await mirror.run()).state, mirror.here()]).toEqual(['failed', tree()]);
  });
});

describe('a large file that is interrupted', () => {
  test.each([
    ['goes on by range after a restart', false],
    ['starts again if it has changed', true],
  ])('%s', async (_name, changes) => {
    const mirror = await mirrorOf({ '/big': randomBytes(MIN_RESUMED_BYTES + 1) });
    const half = MIN_RESUMED_BYTES / 2;
    const content = mirror.files['/big'];
    const headers = { etag: `"${digest(content)}"`, 'content-length': content.length };
    mirror.fault = ({ method }, response) =>
      method === 'GET' && (response.writeHead(200, headers).write(content.subarray(0, half)) || true);
    await reaches(await mirror.begin(), ({ bytesDone }) => bytesDone === half);
    await b.stop();
    mirror.fault = undefined;
    if (changes) mirror.files['/big'] = randomBytes(content.length);
    mirror.peer.seen.length = 0;
    await b.start();
    expect((await reaches(mirror.job, hasEnded)).state).toBe('done');
    const ranges = mirror.peer.seen.filter(({ method }) => method === 'GET').map(({ headers }) => headers.range);
    expect(ranges).toEqual([`bytes=${half - 1}-`, ...(changes ? [undefined] : [])]);
    expect(readFileSync(mirror.local('big')).equals(mirror.files['/big'])).toBe(true);
    expect(readdirSync(join(b.input.dataDir, 'partial', mirror.job.id))).toEqual([]);
  });
});

describe('over time', () => {
  test('it runs again by itself, until it is stopped or its share ends', async () => {
    const mirror = await mirrorOf({ '/f': '1' }, { everySeconds: 1 });
    await mirror.run();
    mirror.files['/f'] = '2';
    await eventually(() => expect(mirror.here()).toEqual({ '/f': '2' }));
    expect(await b.app.copies.cancel(bob, mirror.job.id)).toMatchObject({ state: 'cancelled', nextRunAt: undefined });
    await b.app.copies.run(bob, mirror.job.id);
    await b.app.sharing.inbox.decline(bob, mirror.share.id);
    await reaches(mirror.job, ({ state, nextRunAt }) => state === 'failed' && nextRunAt === undefined);
    expect(mirror.here()).toEqual({ '/f': '2' });
  });

  test('its owner is told when it keeps failing, and no longer once it works', async () => {
    const mirror = await mirrorOf({ '/f': '1' }, { everySeconds: 3600 });
    const isTold = async () => (await listAlerts(b.app.db.sql, 'bob')).some(({ kind }) => kind === 'mirror-failing');
    mirror.fault = (_, response) => response.writeHead(500).end();
    for (let run = 0; run < FAILED_RUNS_BEFORE_ALERT; run++) {
      expect(await isTold()).toBe(false);
      await mirror.run();
    }
    const page = (await (await signedIn(b, 'bob')).send('copies')).text;
    expect([await isTold(), page]).toEqual([
      true,
      expect.stringMatching(/last run .* next run .* 3 runs failed in a row/s),
    ]);
    mirror.fault = undefined;
    await mirror.run();
    expect(await isTold()).toBe(false);
  });

  test('only a mirror repeats or deletes', async () => {
    const mirror = await mirrorOf({ '/f': '1' });
    await expect(mirror.begin({ mirror: false, delete: true })).rejects.toMatchObject({ code: 'not_a_mirror' });
    await expect(b.app.copies.run(bob, (await mirror.run({ mirror: false })).id)).rejects.toMatchObject({
      status: 409,
    });
  });
});

test('a move in the background counts its files, and names those that it left', async () => {
  const { share, local, here, destination, ...mirror } = await mirrorOf(tree());
  const relocate = async (method, from, to) =>
    reaches(await b.app.copies.relocate(bob, { method, from, to }), hasEnded);
  const job = await relocate('copy', ['received', share.folder, 'c'], ['home', destination]);
  expect([job.state, job.filesDone, here()]).toEqual(['done', 2, { '/x.txt': 'x', '/y.txt': 'y' }]);

  const { answer } = mirror.peer;
  mirror.peer.answer = (request, response) =>
    request.method === 'DELETE' ? response.writeHead(423).end() : answer(request, response);
  const move = await relocate('move', ['received', share.folder, 'top.txt'], ['home', destination, 'top.txt']);
  expect([move.state, readFileSync(local('top.txt'), 'utf8')]).toEqual(['failed', 't']);
  expect(await b.app.copies.notes(bob, move.id, ['failed'])).toEqual([
    { path: `/received/${share.folder}/top.txt`, reason: 'It is locked.' },
  ]);
});
