import { expect, test, vi } from 'vitest';
import { pathFromText } from '../../../src/dav/path.ts';
import { startFakePeer } from '../../support/fake-peer.ts';
import { sendRaw } from '../../support/raw-request.ts';
import { basic, startSidecar } from '../../support/sidecar.ts';
import { writeFiles } from '../../support/site.ts';

const sidecar = await startSidecar({
  users: ['alice', 'bob'],
  config: { store: { rescanSeconds: 1 }, log: { level: 'debug' } },
});
const peer = await startFakePeer({ product: 'plain' });
const asOwner = (method, path, headers = {}, body = undefined) =>
  sendRaw(sidecar.url, method, `/dav/alice/${path}`, { authorization: basic('alice'), ...headers }, body);
const walks = (path) => sidecar.logs.filter((line) => line.path === `/alice/${path}` && line.folders).length;
const eventually = (check) => vi.waitFor(check, { timeout: 20_000, interval: 50 });

async function share(path) {
  const wish = { user: 'alice', path: pathFromText(path), shareWith: `bob@${peer.host}`, write: true };
  const { id } = await sidecar.app.sharing.sent.create(wish);
  const { sharedSecret } = peer.received('/shares').at(-1).json.protocol.webdav;
  const ask = (method, below, body = undefined) =>
    sendRaw(sidecar.url, method, `/ocm/dav/${below}`, { authorization: `Bearer ${sharedSecret}`, depth: '0' }, body);
  return {
    ask,
    state: async () => (await sidecar.app.sharing.sent.get(id, undefined)).state,
    etags: (...folders) =>
      Promise.all(folders.map(async (each) => /getetag>([^<]+)/.exec((await ask('PROPFIND', each)).text)[1])),
  };
}

test('a deep change reaches every share that holds it, however it is made; otherwise ETags stay, across a restart too', async () => {
  writeFiles(sidecar.files, { 'alice/proj/a/b/c.txt': 'one' });
  const [outer, inner] = [await share('proj'), await share('proj/a')];
  await eventually(() => expect(walks('proj') && walks('proj/a')).toBeTruthy());
  const read = async () => [...(await outer.etags('', 'a/', 'a/b/')), ...(await inner.etags(''))];
  let last = await read();
  async function allMoved() {
    const now = await read();
    expect(now.filter((etag) => last.includes(etag))).toEqual([]);
    last = now;
  }
  async function staysPut() {
    const before = walks('proj');
    await eventually(async () => {
      // The embedded store is watched, so its shares are walked only after ten intervals.
      const { clock } = sidecar.app.jobs;
      clock.advanceTo(clock.now() + 1000);
      await read();
      expect(walks('proj')).toBeGreaterThan(before + 1);
    });
    expect(await read()).toEqual(last);
  }

  await staysPut();
  await outer.ask('PUT', 'a/b/c.txt', 'by the peer');
  await allMoved();
  await asOwner('PUT', 'proj/a/b/c.txt', {}, 'by the owner');
  await allMoved();
  await staysPut();
  writeFiles(sidecar.files, { 'alice/proj/a/b/c.txt': 'directly' });
  await eventually(allMoved);
  last = await read();
  await sidecar.restart();
  await staysPut();
});

test.each([
  ['deleting it', (top) => asOwner('DELETE', `${top}/dir/shared`)],
  ['deleting its parent', (top) => asOwner('DELETE', `${top}//%64ir/`)],
  [
    'moving it to a trash',
    (top) => asOwner('MOVE', `${top}/dir/shared/`, { destination: `/dav/alice/${top}/.Trashes/it` }),
  ],
  ['replacing it', (top) => asOwner('COPY', `${top}/dir2`, { destination: `/dav/alice/${top}/dir/shared` })],
])('%s revokes the share of a folder, and no other', async (name, remove) => {
  const top = name.replaceAll(' ', '-');
  writeFiles(sidecar.files, {
    [`alice/${top}/dir/shared/`]: '',
    [`alice/${top}/dir2/private.txt`]: '',
    [`alice/${top}/.Trashes/`]: '',
  });
  const [removed, sibling] = [await share(`${top}/dir/shared`), await share(`${top}/dir2`)];
  expect((await remove(top)).status).toBeLessThan(205);
  writeFiles(sidecar.files, { [`alice/${top}/dir/shared/new.txt`]: 'not shared' });
  expect((await removed.ask('GET', 'new.txt')).status).toBe(401);
  expect([await removed.state(), await sibling.state()]).toEqual(['revoked', 'sent']);
});

test('a refused DELETE, a COPY from it and saving over a shared file revoke nothing', async () => {
  writeFiles(sidecar.files, { 'alice/kept/file.txt': 'old', 'alice/kept/file.tmp': 'new' });
  const [folder, file] = [await share('kept'), await share('kept/file.txt')];
  expect((await asOwner('DELETE', 'kept', { authorization: basic('bob') })).status).toBe(403);
  expect((await asOwner('COPY', 'kept', { destination: '/dav/alice/copy' })).status).toBe(201);
  expect((await asOwner('MOVE', 'kept/file.tmp', { destination: '/dav/alice/kept/file.txt' })).status).toBe(204);
  expect([await folder.state(), (await file.ask('GET', '')).text]).toEqual(['sent', 'new']);
});
