import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { must } from '../../http/api/client.ts';
import { share } from '../../webdav/sent/recipient.ts';

/** `OCM_SIDECAR_TEST_FILES=1000` gives the full size. */
const FILES = Number(process.env.OCM_SIDECAR_TEST_FILES ?? 8);
const OVERWRITES = 20;

/** Every file's content and every folder below `directory`, without what a store keeps there for itself. */
function snapshot(directory) {
  const paths = readdirSync(directory, { recursive: true }).filter((path) => !path.includes('.DAV'));
  const contentOf = (path) => (statSync(path).isDirectory() ? '(folder)' : readFileSync(path, 'utf8'));
  return Object.fromEntries(paths.sort().map((path) => [path, contentOf(join(directory, path))]));
}

/** A time that is later than all that has happened, and earlier than all that will. */
export async function now() {
  await sleep(2);
  const time = new Date().toISOString();
  await sleep(2);
  return time;
}

let count = 0;

/** A new folder of Alice's, shared for writing. `site` has the sidecar, the store's directory and `write(files)`. */
export async function sharedFolder({ sidecar, directory, write }, files) {
  const name = `undo${++count}`;
  write(
    Object.fromEntries(Object.entries({ '': '', ...files }).map(([path, text]) => [`alice/${name}/${path}`, text])),
  );
  const dav = await share(sidecar, name);
  const api = (method, path, body) =>
    must(sidecar, sidecar.operator, method, `${path}${path.includes('?') ? '&' : '?'}user=alice`, body);
  const rollback = `/shares/${dav.id}/rollback`;
  const finished = () =>
    vi.waitUntil(async () => (await api('GET', rollback)).state === 'done', { timeout: 60_000 + FILES * 500 });
  return {
    ...dav,
    name,
    api,
    finished,
    onDisk: (path = '') => join(directory, 'alice', name, path),
    snapshot: () => snapshot(join(directory, 'alice', name)),
    trash: async () => (await api('GET', '/trash')).filter(({ path }) => path.startsWith(`/${name}/`)),
    plan: async (to) => (await api('GET', `${rollback}/plan?to=${to}`)).map(({ action, path }) => `${action} ${path}`),
    async rollBack(to) {
      if ((await api('POST', rollback, { to })).stepsTotal > 0) await finished();
    },
  };
}

/** The trash and rollbacks, whichever store is behind the sidecar. */
export function undoContract(site) {
  test('one rollback brings back every byte that was overwritten many times, renamed or deleted', {
    timeout: 120_000 + FILES * 3000,
  }, async () => {
    const names = Array.from({ length: FILES }, (_, index) => `${index % 2 ? 'kept' : 'gone'}/file ${index}.txt`);
    const dav = await sharedFolder(site(), Object.fromEntries(names.map((name) => [name, `the only copy of ${name}`])));
    const [before, since] = [dav.snapshot(), await now()];
    const waiting = names.map((name) => `/${encodeURI(name)}`);
    const encrypt = async () => {
      for (let path = waiting.pop(); path; path = waiting.pop()) {
        for (let round = 0; round < OVERWRITES; round++) expect(await dav.put(path, `round ${round}`)).toBe(204);
        expect(await dav.transfer('MOVE', path, `${path}.locked`)).toBe(201);
      }
    };
    await Promise.all([encrypt(), encrypt(), encrypt(), encrypt()]);
    expect([await dav.status('DELETE', '/gone'), await dav.put('/ransom.txt', '!')]).toEqual([204, 201]);

    // One version for each file, or two where the hour changed meanwhile.
    const versions = (await dav.trash()).filter(({ path }) => path.endsWith('/file 1.txt'));
    expect(versions.length).toBeLessThanOrEqual(2);
    await dav.rollBack(since);
    expect(dav.snapshot()).toEqual(before);
  });

  test('a deleted folder and an overwritten file are restored, and a restore keeps what it replaces', async () => {
    const dav = await sharedFolder(site(), { 'a.txt': 'first', 'sub/deep/b.txt': 'bee' });
    const { getlastmodified } = await dav.stat('/a.txt');
    expect([await dav.put('/a.txt', 'second!'), await dav.status('DELETE', '/sub')]).toEqual([204, 204]);
    const items = await dav.trash();
    expect(items).toMatchObject([
      { path: `/${dav.name}/sub`, kind: 'deleted', isFolder: true, size: null, by: expect.stringMatching(/^bob\d+@/) },
      { path: `/${dav.name}/a.txt`, kind: 'replaced', size: 5 },
    ]);
    for (const { id } of items) await dav.api('POST', `/trash/${id}/restore`, {});
    expect(dav.snapshot()).toMatchObject({ 'a.txt': 'first', 'sub/deep/b.txt': 'bee' });
    expect((await dav.stat('/a.txt')).getlastmodified).toBe(getlastmodified);
    expect(await dav.trash()).toMatchObject([{ path: `/${dav.name}/a.txt`, size: 7, by: 'alice' }]);
  });

  test("a rollback leaves alone what was changed on the store's disk since, and can be undone", async () => {
    const dav = await sharedFolder(site(), { 'a.txt': 'a', 'b.txt': 'b' });
    const since = await now();
    for (const name of ['/a.txt', '/b.txt']) await dav.put(name, 'theirs');
    writeFileSync(dav.onDisk('b.txt'), "the owner's own edit");
    expect(await dav.plan(since)).toEqual(['leave /b.txt', 'restore /a.txt']);
    await dav.rollBack(since);
    expect(dav.snapshot()).toEqual({ 'a.txt': 'a', 'b.txt': "the owner's own edit" });
    await dav.rollBack('undo');
    expect(dav.snapshot()).toEqual({ 'a.txt': 'theirs', 'b.txt': "the owner's own edit" });
  });
}
