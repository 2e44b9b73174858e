import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { beforeEach, expect, test, vi } from 'vitest';
import { pathFromText } from '../../../src/dav/path.ts';
import { entry, sendEntries, startScriptedStore } from '../../store/client/scripted-store.ts';
import { startSidecar } from '../../support/sidecar.ts';
import { share } from './recipient.ts';

const store = await startScriptedStore();
const sidecar = await startSidecar({ config: { store: { url: store.url, rescanSeconds: 3600, stageUploads: true } } });
const hiddenNames = () => sidecar.app.db.sql.selectFrom('writeIntents').selectAll().execute();

beforeEach(() => {
  store.script = null;
});

test('a write that lands while a folder is being listed leaves the listing with the older ETag', async () => {
  const dav = await share(sidecar, 'proj');
  const written = () =>
    sidecar.app.folderEtags.touch([
      { space: sidecar.app.store.spaces.open('home:alice', 'alice'), path: pathFromText('proj/sub/new.txt') },
    ]);
  await dav.stat('/sub/');
  // The first write empties the cache of folder ETags.
  await written();
  const held = new Promise((resolve) => {
    store.script = ({ url }, response) => {
      if (!url.includes('/sub')) return false;
      store.script = null;
      resolve(response);
      return true;
    };
  });
  const listing = dav.list('/sub/');
  const response = await held;
  await written();
  sendEntries(response, entry('/dav/alice/proj/sub/'));
  const [listed] = await listing;
  expect(listed.getetag).toMatch(/^".+"$/);
  expect((await dav.stat('/sub/')).getetag).not.toBe(listed.getetag);
});

test('a store that refuses every write is left with nothing to sweep', async () => {
  const dav = await share(sidecar, 'proj');
  store.script = ({ method, url }, response) =>
    method === 'PROPFIND'
      ? url.includes('.ocm-upload-') && response.writeHead(404).end()
      : response.writeHead(403).end();
  expect(await dav.put('/a.txt', 'new')).toBe(403);
  await vi.waitFor(async () => expect(await hiddenNames()).toEqual([]), { timeout: 20_000 });
});

test("a share on a store without locks offers the database's", async () => {
  store.script = ({ method }, response) => method === 'OPTIONS' && response.writeHead(200, { dav: '1, 3' }).end();
  const { headers } = await (await share(sidecar, 'proj')).ask('OPTIONS');
  expect(headers).toMatchObject({
    dav: '1, 2',
    allow: 'OPTIONS, PROPFIND, GET, HEAD, PUT, MKCOL, DELETE, MOVE, COPY, PROPPATCH, LOCK, UNLOCK',
  });
});

test("no server on an upload's way has Node's deadline of 300 s for a whole request", async () => {
  const site = await startSidecar({ users: ['alice'], files: { 'alice/proj/': '' } });
  const dav = await share(site, 'proj');
  const deadlines = new Map();
  const note = ({ request, server }) => request.method === 'PUT' && deadlines.set(server, server.requestTimeout);
  subscribe('http.server.request.start', note);
  expect(await dav.put('/a.txt', 'new')).toBe(201);
  unsubscribe('http.server.request.start', note);
  expect([...deadlines.values()]).toEqual([0]);
});
