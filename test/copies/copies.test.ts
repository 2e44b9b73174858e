import { randomBytes } from 'node:crypto';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { createCopies, hasEnded } from '../../src/copies/index.ts';
import {
  KEEP_JOBS_MS,
  MAX_DEPTH,
  MAX_ENTRIES,
  MAX_OPEN_JOBS_PER_USER,
  MAX_OUTAGE_MS,
  MAX_RUNNING_JOBS_PER_PEER,
  MIN_PACE,
  TRIES_PER_FILE,
} from '../../src/copies/limits.ts';
import { insertItems, pathBytesOf } from '../../src/db/copies/items.ts';
import { storeFull, unavailable } from '../../src/files/errors.ts';
import { bob, eventually, identityOf, shareWithBob } from '../sharing/received/pair.ts';
import { entry, multistatus, scriptedPeer } from '../sharing/received/scripted-peer.ts';
import { startSidecar } from '../support/sidecar.ts';
import { writeFiles } from '../support/site.ts';

const BIG = randomBytes(1_500_000);
let [a, b, data] = [];

beforeAll(async () => {
  const files = {
    'alice/data/a b é.txt': 'hello',
    'alice/data/x/y/big': BIG,
    'alice/data/zero': '',
    'alice/data/empty/': '',
    'alice/one.txt': '1',
  };
  [a, b] = await Promise.all([
    startSidecar({ users: ['alice'], files }),
    startSidecar({ users: ['bob', 'carol', 'dave'] }),
  ]);
  data = await shareWithBob(a, b, 'data', { protocols: ['datatx'] });
});
afterEach(() => vi.useRealTimers());

const home = (path) => join(b.files, 'bob', path);
const text = (path) => readFileSync(home(path), 'utf8');
const namesIn = (path) => readdirSync(home(path), { recursive: true }).sort();
const begin = (share, destination, options = {}, identity = bob) =>
  b.app.copies.create(identity, { shareId: share.id, destination, ...options });
const failuresOf = async ({ id }) =>
  Object.fromEntries((await b.app.copies.notes(bob, id, ['failed'])).map(({ path, reason }) => [path, reason]));

function reaches({ id }, holds) {
  return eventually(async () => {
    const job = await b.app.copies.progress(bob, id);
    expect(holds(job), JSON.stringify(job)).toBe(true);
    return job;
  });
}
const copy = async (...request) => reaches(await begin(...request), hasEnded);

/** A peer's folder of files, listed with these sizes, each of which holds "content" unless `send` answers for it. */
async function folderOf(sizes, send = () => false, options = {}) {
  const peer = await scriptedPeer('draft');
  const members = Object.entries(sizes).map(([name, size]) =>
    entry(name.startsWith('/') ? name : `${peer.root}/${name}`, size),
  );
  peer.answer = (request, response) => {
    const name = request.url.split('/').at(-1);
    if (peer.down) return response.writeHead(503).end();
    if (request.method === 'GET') return send(name, response);
    if (name in sizes) return multistatus(response, [entry(request.url, sizes[name])]);
    return request.headers.depth === '1' && multistatus(response, [entry(`${peer.root}/`), ...members]);
  };
  const downloads = () =>
    peer.seen
      .filter(({ method }) => method === 'GET')
      .map(({ url }) => url.split('/').at(-1))
      .sort();
  return { peer, downloads, share: await peer.offer(b, options) };
}

const stall = (response) => response.writeHead(200, { 'content-length': 7 }).write('con') || true;

describe('a copy', () => {
  test('takes a whole folder into the home, and counts it', async () => {
    const bytes = BIG.length + 5;
    const job = await copy(data, 'in/data');
    expect(job).toMatchObject({
      state: 'done',
      listed: true,
      filesTotal: 3,
      filesDone: 3,
      bytesTotal: bytes,
      bytesDone: bytes,
    });
    expect(namesIn('in/data')).toEqual(['a b é.txt', 'empty', 'x', 'x/y', 'x/y/big', 'zero']);
    expect(readFileSync(home('in/data/x/y/big')).equals(BIG)).toBe(true);
    expect(await b.app.copies.list(bob)).toEqual([job]);
  });

  test('of a single file puts it into the folder, or at a path that ends in its name', async () => {
    const share = await shareWithBob(a, b, 'one.txt');
    for (const destination of ['single', 'named/one.txt', 'named/one.txt'])
      expect((await copy(share, destination)).state).toBe('done');
    expect([text('single/one.txt'), text('named/one.txt')]).toEqual(['1', '1']);
  });

  test('overwrites only when told to, and counts an identical file as copied', async () => {
    writeFiles(home('mine'), { 'a b é.txt': 'HELLO', 'x/y/big': BIG, empty: 'a file' });
    const job = await copy(data, 'mine');
    expect(job).toMatchObject({ state: 'failed', filesDone: 2, filesFailed: 1, filesKept: 1 });
    expect(await failuresOf(job)).toEqual({ '/empty': expect.stringContaining('in the way') });
    expect(await b.app.copies.notes(bob, job.id, ['kept'])).toMatchObject([{ path: '/a b é.txt' }]);
    expect(text('mine/a b é.txt')).toBe('HELLO');
    await copy(data, 'mine', { overwrite: true });
    expect([text('mine/a b é.txt'), text('mine/empty')]).toEqual(['hello', 'a file']);
  });

  test('shows its progress, is not started twice, and can be cancelled', async () => {
    let closed = false;
    const { share } = await folderOf(
      { quick: 7, slow: 7 },
      (name, response) => name === 'slow' && stall(response.on('close', () => (closed = true))),
    );
    const job = await begin(share, 'cancelled');
    const running = await reaches(job, ({ filesDone, bytesDone }) => filesDone === 1 && bytesDone === 10);
    expect(running).toMatchObject({ state: 'running', bytesTotal: 14, bytesPerSecond: expect.any(Number) });
    expect((await begin(share, '/cancelled/')).id).toBe(job.id);
    await expect(b.app.copies.cancel(identityOf('carol'), job.id)).rejects.toMatchObject({ status: 404 });
    expect((await b.app.copies.cancel(bob, job.id)).state).toBe('cancelled');
    await eventually(() => expect([closed, namesIn('cancelled')]).toEqual([true, ['quick']]));
    expect((await b.app.copies.progress(bob, job.id)).state).toBe('cancelled');
  });

  test('that is cancelled counts every file that has arrived', async () => {
    const { share } = await folderOf(Object.fromEntries(Array.from({ length: 400 }, (_, index) => [`f${index}`, 7])));
    const job = await begin(share, 'counted');
    await eventually(() => expect(namesIn('counted').length).toBeGreaterThan(10));
    const { filesDone } = await b.app.copies.cancel(bob, job.id);
    expect(namesIn('counted')).toHaveLength(filesDone);
  });

  test.each([
    ['says that it is full', storeFull],
    ['fails every file', () => unavailable('it answered 500')],
  ])('stops at a store that %s', async (_name, failure) => {
    const { share, downloads } = await folderOf(Object.fromEntries(Array.from({ length: 99 }, (_, n) => [`f${n}`, 7])));
    const files = b.app.files.home('bob');
    const full = vi.spyOn(b.app.files, 'home').mockReturnValue({ ...files, write: () => Promise.reject(failure()) });
    const job = await copy(share, 'full');
    full.mockRestore();
    expect(job).toMatchObject({ state: 'failed', reason: expect.stringMatching(/file server.* full/) });
    expect(new Set(downloads()).size).toBeLessThan(40);
  });

  test('has one worker, however many look for work', async () => {
    const second = createCopies(b.app);
    second.start();
    const { share, downloads } = await folderOf({ p: 7, q: 7 });
    await copy(share, 'once');
    await second.stop();
    expect(downloads()).toEqual(['p', 'q']);
  });
});

describe('it goes on without copying finished files again', () => {
  test('after a restart', async () => {
    let stalls = true;
    const { share, downloads } = await folderOf(
      { quick: 7, slow: 7 },
      (name, response) => name === 'slow' && stalls && stall(response),
    );
    const job = await begin(share, 'restarted');
    await reaches(job, ({ filesDone, bytesDone }) => filesDone === 1 && bytesDone === 10);
    stalls = false;
    await b.restart();
    expect(await reaches(job, hasEnded)).toMatchObject({ state: 'done', filesDone: 2, bytesDone: 14 });
    expect([downloads(), text('restarted/slow')]).toEqual([['quick', 'slow', 'slow'], 'content']);
  });

  test('after an outage', async () => {
    let held = null;
    const { peer, share, downloads } = await folderOf({ quick: 7, slow: 7 }, (name, response) => {
      if (name !== 'slow' || held) return false;
      held = response;
      return stall(response);
    });
    const job = await begin(share, 'outage');
    await reaches(job, ({ filesDone, bytesDone }) => filesDone === 1 && bytesDone === 10);
    peer.down = true;
    held.destroy();
    expect((await reaches(job, ({ state }) => state === 'waiting')).reason).toContain(peer.host);
    peer.down = false;
    expect(await reaches(job, hasEnded)).toMatchObject({ state: 'done', filesDone: 2, filesFailed: 0 });
    expect(downloads()).toEqual(['quick', 'slow', 'slow']);
  });
});

describe('from a peer that misbehaves', () => {
  test('each file that fails is reported and not stored, and the rest arrive', async () => {
    const { share } = await folderOf(
      { good: 7, short: 9, long: 3, longer: 3, cut: 9, broken: 7, gone: 7 },
      (name, response) => {
        if (name === 'broken' || name === 'gone') return response.writeHead(name === 'gone' ? 404 : 500).end();
        // With no length, so that only counting can tell.
        if (name === 'longer' || name === 'cut') return response.write('con', () => response.end('tent')) || true;
        return false;
      },
    );
    const job = await copy(share, 'faulty');
    expect(job).toMatchObject({ state: 'failed', filesTotal: 7, filesDone: 1, filesFailed: 6 });
    expect(await failuresOf(job)).toEqual({
      '/short': 'The peer listed 9 bytes and sent 7.',
      '/long': 'The peer listed 3 bytes and sent 7.',
      '/longer': 'The peer sent more than 3 bytes.',
      '/cut': 'The peer sent 7 of 9 bytes.',
      '/broken': expect.stringContaining('500'),
      '/gone': expect.stringContaining('404'),
    });
    await eventually(() => expect(namesIn('faulty')).toEqual(['good']));
    const all = await b.app.copies.notes(bob, job.id, ['failed']);
    expect(await b.app.copies.notes(bob, job.id, ['failed'], all[3].path)).toEqual(all.slice(4));
  });

  test('a 401 for one file fails that file alone', async () => {
    const refuse = (name, response) => name === 'locked' && response.writeHead(401).end();
    const { share } = await folderOf({ locked: 7, p: 7, q: 7 }, refuse);
    const job = await copy(share, 'one-locked');
    expect(await failuresOf(job)).toEqual({ '/locked': expect.stringContaining('does not allow') });
    expect(namesIn('one-locked')).toEqual(['p', 'q']);
  });

  test('nothing is written outside the destination, nor under a name that configures the store', async () => {
    const hrefs = ['ok', '../up', '%2e%2e/up', '..%2fup', 'a%5c..%5cup', '/up', 'deep/er', '.htaccess'];
    const { share } = await folderOf(Object.fromEntries(hrefs.map((href) => [href, 7])));
    const job = await copy(share, 'fence/in');
    expect([namesIn('fence'), existsSync(home('up'))]).toEqual([['in', 'in/ok'], false]);
    expect(Object.keys(await failuresOf(job)).sort()).toEqual(['/.htaccess', '//../up', '//er', '//up', '/a\\..\\up']);
  });

  test('a name that no path can hold is reported as text, and does not displace its namesake', async () => {
    const hrefs = ['ok', 'a%5Cb', 'bell%07%1B%00', 'caf%E9', 'caf%25E9', '../ok'];
    const { share } = await folderOf(Object.fromEntries(hrefs.map((href) => [href, 7])));
    const job = await copy(share, 'odd');
    expect(job).toMatchObject({ state: 'failed', filesTotal: 6, filesDone: 2, filesFailed: 4 });
    const reason = expect.stringContaining('backslash');
    expect(await failuresOf(job)).toEqual({
      '/a\\b': reason,
      '/bell\\u0007\\u001b\\u0000': reason,
      '//caf%E9': reason,
      '//ok': reason,
    });
    expect(namesIn('odd')).toEqual(['caf%E9', 'ok']);
  });

  test('an endless tree meets a limit before anything is written', async () => {
    const peer = await scriptedPeer('draft');
    peer.answer = ({ url }, response) =>
      multistatus(response, [entry(`${url}/`), entry(`${url}/again/`), entry(`${url}/f`, 7)]);
    const job = await copy(await peer.offer(b), 'endless');
    expect([job.state, job.reason, existsSync(home('endless'))]).toEqual([
      'failed',
      expect.stringContaining(`${MAX_DEPTH} deep`),
      false,
    ]);
  });

  test('the paths that earlier runs have listed count towards the limit, in bytes', async () => {
    const items = ['/é', '/abc'].map((path) => ({ path, state: 'file', depth: 0, size: 1 }));
    await insertItems(b.app.db.sql, 'paths', items);
    expect([await pathBytesOf(b.app.db.sql, 'paths'), await pathBytesOf(b.app.db.sql, 'none')]).toEqual([7, 0]);
    await b.app.db.sql.deleteFrom('copyItems').where('jobId', '=', 'paths').execute();
  });

  test.each([
    ['copied', {}],
    ['compared', { slow: 'content' }],
  ])('a file that trickles while it is %s is given up', async (name, present) => {
    writeFiles(home(name), { '/': '', ...present });
    const { share, downloads } = await folderOf({ slow: 7 }, (_, response) => stall(response));
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    const job = await begin(share, name);
    await eventually(async () => {
      vi.advanceTimersByTime(MIN_PACE.ms);
      expect(await failuresOf(job)).toEqual({ '/slow': 'The file came too slowly.' });
    });
    expect(downloads().length).toBeGreaterThanOrEqual(TRIES_PER_FILE);
  });

  test('a file that the peer puts off is asked for when the peer said', async () => {
    let first = 0;
    const { share, downloads } = await folderOf({ f: 7 }, (_, response) => {
      first ||= performance.now();
      return performance.now() - first < 950 && response.writeHead(429, { 'retry-after': '1' }).end();
    });
    expect([(await copy(share, 'put-off')).state, downloads()]).toEqual(['done', ['f', 'f']]);
  });

  test('a job whose peer never answers can be cancelled, and lets the sidecar stop', async () => {
    const peer = await scriptedPeer('draft');
    let open = 0;
    peer.answer = (_, response) => response.on('close', () => open--) && ++open;
    const job = await begin(await peer.offer(b), 'silent');
    await eventually(() => expect(open).toBe(1));
    await b.restart();
    await eventually(() => expect([peer.seen.length, open]).toEqual([2, 1]));
    await b.app.copies.cancel(bob, job.id);
    await eventually(() => expect(open).toBe(0));
  });

  test("one slow peer's jobs leave room for another's", async () => {
    const names = ['bob', 'carol', 'dave'];
    const groupsAre = (groups) => b.reload({ users: Object.fromEntries(names.map((name) => [name, { groups }])) });
    groupsAre(['all']);
    const [first, ...others] = names.map((name) => identityOf(name, { groups: ['all'] }));
    const slow = await folderOf({ slow: 7 }, (_, response) => stall(response), { group: 'all' });
    const jobs = [];
    for (const member of [...others, first]) {
      await b.app.sharing.inbox.accept(member, slow.share.id);
      for (const destination of ['held1', 'held2'])
        jobs.push([member, await begin(slow.share, destination, {}, member)]);
    }
    expect((await copy(data, 'not-held')).state).toBe('done');
    await eventually(() => expect(slow.downloads()).toHaveLength(MAX_RUNNING_JOBS_PER_PEER));
    for (const [member, { id }] of jobs.reverse()) await b.app.copies.cancel(member, id);
    groupsAre([]);
  });

  test('a tree with too many entries meets a limit too', async () => {
    const { share } = await folderOf({ p: 7, q: 7 });
    await b.app.copies.stop();
    const job = await begin(share, 'wide');
    await b.app.db.sql
      .updateTable('copyJobs')
      .set({ entries: MAX_ENTRIES - 2 })
      .where('id', '=', job.id)
      .execute();
    b.app.copies.start();
    expect((await reaches(job, hasEnded)).reason).toContain(`over ${MAX_ENTRIES} files`);
  });
});

describe('it is refused', () => {
  test("for a bad destination, or another user's share", async () => {
    await expect(begin(data, '../carol')).rejects.toMatchObject({ code: 'bad_path' });
    await expect(begin(data, 'single/one.txt')).rejects.toMatchObject({ code: 'not_a_folder' });
    await expect(begin(data, 'x', {}, identityOf('carol'))).rejects.toMatchObject({ status: 404 });
  });

  test('without the second factor that the share needs', async () => {
    const { share } = await folderOf({ f: 7 }, undefined, { requirements: ['must-use-mfa'] });
    await expect(begin(share, 'mfa')).rejects.toMatchObject({ code: 'mfa_required' });
    const job = await copy(share, 'mfa', {}, { ...bob, mfa: true });
    expect(job.state).toBe('done');
    await expect(failuresOf(job)).rejects.toMatchObject({ code: 'mfa_required' });
  });

  test('once the second factor is reset, until the mirror is run with a new one', async () => {
    let stalls = true;
    const serve = (_, response) => stalls && stall(response);
    const { share } = await folderOf({ slow: 7 }, serve, { requirements: ['must-use-mfa'] });
    const strong = { ...bob, mfa: true };
    const job = await begin(share, 'mfa-mirror', { mirror: true, everySeconds: 1 }, strong);
    await reaches(job, ({ bytesDone }) => bytesDone > 0);
    await b.app.users.totp.reset('bob');
    const isRefused = ({ state, reason }) => state === 'failed' && reason.includes('second factor');
    await reaches(job, isRefused);
    stalls = false;
    await reaches(job, (later) => isRefused(later) && later.failedRuns >= 2);
    await expect(failuresOf(job)).rejects.toMatchObject({ code: 'mfa_required' });
    await b.app.copies.run(strong, job.id);
    await reaches(job, ({ state }) => state === 'done');
    await b.app.copies.cancel(bob, job.id);
  });

  test('into a read-only home, and stops when the home becomes one', async () => {
    const { share } = await folderOf({ slow: 7 }, (_, response) => stall(response));
    const job = await begin(share, 'frozen');
    await reaches(job, ({ bytesDone }) => bytesDone > 0);
    b.reload({ users: { bob: { readOnly: true } } });
    await expect(begin(data, 'never')).rejects.toMatchObject({ code: 'read_only' });
    expect((await reaches(job, hasEnded)).reason).toContain('read-only');
    b.reload({ users: { bob: { readOnly: false } } });
  });

  test('to a user who has left the group that it was shared with', async () => {
    b.reload({ users: { bob: { groups: ['lab'] } } });
    const member = { ...bob, groups: ['lab'] };
    const { share } = await folderOf({ slow: 7 }, (_, response) => stall(response), { group: 'lab' });
    const job = await begin(share, 'left', {}, member);
    await reaches(job, ({ bytesDone }) => bytesDone > 0);
    b.reload({ users: { bob: { groups: [] } } });
    expect((await reaches(job, hasEnded)).state).toBe('failed');
  });

  test('from a peer that is denied, even in the middle of a file', async () => {
    const { peer, share } = await folderOf({ slow: 7 }, (_, response) => stall(response));
    const job = await begin(share, 'denied');
    await reaches(job, ({ bytesDone }) => bytesDone > 0);
    b.reload({ peers: { deny: [peer.host] } });
    await expect(begin(share, 'never')).rejects.toMatchObject({ status: 403 });
    expect(await reaches(job, hasEnded)).toMatchObject({ state: 'failed', reason: expect.stringContaining(peer.host) });
    b.reload({ peers: { deny: [] } });
  });

  test('once the share has ended, even in the middle of a file', async () => {
    const { share } = await folderOf({ slow: 7 }, (_, response) => stall(response));
    const job = await begin(share, 'dropped');
    await reaches(job, ({ bytesDone }) => bytesDone > 0);
    await b.app.sharing.inbox.decline(bob, share.id);
    expect((await reaches(job, hasEnded)).state).toBe('failed');
  });

  test("beyond a user's limit; an outage is not waited out for ever; and old jobs are forgotten", async () => {
    const { peer, share } = await folderOf({ f: 7 });
    peer.down = true;
    const jobs = [];
    while (jobs.length < MAX_OPEN_JOBS_PER_USER) jobs.push(await begin(share, `many/${jobs.length}`));
    await expect(begin(share, 'many/more')).rejects.toMatchObject({ code: 'too_many_copies' });
    for (const job of jobs.slice(1)) await b.app.copies.cancel(bob, job.id);
    await reaches(jobs[0], ({ state }) => state === 'waiting');
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + MAX_OUTAGE_MS + 60_000 });
    expect((await reaches(jobs[0], hasEnded)).state).toBe('failed');
    vi.setSystemTime(Date.now() + KEEP_JOBS_MS + 60_000);
    await b.restart();
    await eventually(async () => expect(await b.app.copies.list(bob)).toEqual([]));
    expect(await b.app.db.sql.selectFrom('copyItems').selectAll().execute()).toEqual([]);
  });
});

test("a removed user's jobs stop, and whoever has the name next sees none of them", async () => {
  let closed = false;
  const { share } = await folderOf({ slow: 7, gone: 7 }, (name, response) =>
    name === 'gone' ? response.writeHead(404).end() : stall(response.on('close', () => (closed = true))),
  );
  const job = await begin(share, 'removed');
  await reaches(job, ({ bytesDone, filesFailed }) => bytesDone > 0 && filesFailed > 0);
  await b.app.sharing.removeUser('bob');
  await eventually(() => expect(closed).toBe(true));
  expect(await b.app.copies.list(bob)).toEqual([]);
  expect(await b.app.db.sql.selectFrom('copyItems').selectAll().execute()).toEqual([]);
});
