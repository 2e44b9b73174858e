import { beforeEach, expect, test, vi } from 'vitest';
import { startScriptedStore } from '../../store/client/scripted-store.ts';
import { startSidecar } from '../../support/sidecar.ts';
import { share } from './recipient.ts';

const store = await startScriptedStore();
const sidecar = await startSidecar({ config: { store: { url: store.url, rescanSeconds: 3600 } } });
const soon = (check) => vi.waitUntil(check, { timeout: 20_000, interval: 10 });
const short = (url) => url.replace(/^.*\/proj/, '').replace(/\.ocm-upload-[\w-]+/, 'hidden');
const writes = () => store.writes().map(({ method, url }) => `${method} ${short(url)}`);

beforeEach(() => {
  store.script = null;
  store.requests.length = 0;
});

/** The store's unanswered replies to this method. */
function hold(held) {
  const replies = [];
  store.script = ({ method }, response) => method === held && replies.push(response);
  return replies;
}

test('a COPY that fails half-way is taken out, and the old folder put back', async () => {
  const dav = await share(sidecar, 'proj');
  store.script = ({ method }, response) => method === 'COPY' && response.writeHead(507).end();
  expect(await dav.transfer('COPY', '/new', '/old')).toBe(507);
  expect(writes().slice(0, 4)).toEqual(['MOVE /old/', 'COPY /new/', 'DELETE /old/', 'MOVE /hidden/']);
});

test('a folder that cannot be put back is never deleted', async () => {
  const dav = await share(sidecar, 'proj');
  store.script = ({ method, url }, response) =>
    method === 'MOVE' && !url.endsWith('/old/') && response.writeHead(507).end();
  expect(await dav.transfer('MOVE', '/new', '/old')).toBe(507);
  expect(writes().filter((write) => write.startsWith('MOVE'))).toEqual(['MOVE /old/', 'MOVE /new/', 'MOVE /hidden/']);
  const { path } = sidecar.logs.findLast(({ msg }) => msg?.includes('could not be put back'));
  expect(store.writes().filter(({ method, url }) => method === 'DELETE' && url.includes(path))).toEqual([]);
  expect(await sidecar.app.db.sql.selectFrom('stagedUploads').where('path', '=', path).selectAll().execute()).toEqual(
    [],
  );
});

test.each([
  ['refuses after moving some of it', (response) => response.writeHead(507).end()],
  ['does not answer', (response) => response.destroy()],
])('a folder whose store %s as it is set aside is kept, and no longer shared', async (_, answer) => {
  const [dav, inner] = [await share(sidecar, 'proj'), await share(sidecar, 'proj/half')];
  store.script = ({ method }, response) => method === 'MOVE' && answer(response);
  expect(await dav.transfer('MOVE', '/new', '/half')).toBeGreaterThan(500);
  const hidden = new URL(store.writes().find(({ method }) => method === 'MOVE').headers.destination).pathname;
  expect(store.writes().filter(({ url }) => hidden.startsWith(url))).toEqual([]);
  expect(await inner.status('GET', '/a.txt')).toBe(401);
});

test('a share ends if the store goes down in the DELETE of its folder', async () => {
  const [dav, inner] = [await share(sidecar, 'proj'), await share(sidecar, 'proj/doomed')];
  store.script = (_, response) => store.writes().some(({ url }) => url.includes('doomed')) && response.destroy();
  expect(await dav.status('DELETE', '/doomed')).toBe(503);
  store.script = null;
  expect(await inner.status('GET', '/a.txt')).toBe(401);
});

test('the share of a folder that is being replaced never opens what replaces it', async () => {
  const [dav, inner] = [await share(sidecar, 'proj'), await share(sidecar, 'proj/pub')];
  const copies = hold('COPY');
  const copying = dav.transfer('COPY', '/secret', '/pub');
  await soon(() => copies.length);
  expect(await inner.status('GET', '/a.txt')).toBe(401);
  copies[0].writeHead(201).end();
  expect(await copying).toBe(204);
});

test('nor what was moved onto it, while the old folder is being deleted', async () => {
  const [dav, inner] = [await share(sidecar, 'proj'), await share(sidecar, 'proj/pub')];
  const deletions = [];
  store.script = ({ method, url }, response) => {
    const aside = store.requests.find((request) => request.url.endsWith('/pub/') && request.method === 'MOVE');
    return method === 'DELETE' && aside?.headers.destination.endsWith(url) && deletions.push(response);
  };
  const moving = dav.transfer('MOVE', '/secret', '/pub');
  await soon(() => deletions.length);
  expect(await inner.status('GET', '/a.txt')).toBe(401);
  deletions[0].writeHead(204).end();
  expect(await moving).toBe(204);
});

test.each(['DELETE', 'MKCOL', 'MOVE'])('a %s that waits for a lock does not outlast a revocation', async (method) => {
  const [dav, other] = [await share(sidecar, 'proj'), await share(sidecar, 'proj')];
  const copies = hold('COPY');
  const target = method === 'MKCOL' ? '/missing' : '/b.txt';
  const copying = other.transfer('COPY', '/a.txt', target);
  await soon(() => copies.length);
  const locking = vi.spyOn(sidecar.app.store, 'whileLocked');
  const waiting = method === 'MOVE' ? dav.transfer(method, '/c.txt', target) : dav.status(method, target);
  await soon(() => locking.mock.calls.length);
  const [{ value: outcome }] = locking.mock.results;
  locking.mockRestore();

  await Promise.all([expect(waiting).rejects.toThrow(), sidecar.app.sharing.sent.revoke(dav.id, undefined)]);
  copies[0].writeHead(204).end();
  await expect(outcome).rejects.toMatchObject({ status: 401 });
  await copying;
  // Hidden names are the sweep's, after the tests above.
  expect(writes().filter((write) => !write.includes('hidden'))).toEqual(['COPY /a.txt']);
});
