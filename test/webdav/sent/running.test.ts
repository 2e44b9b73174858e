import { once } from 'node:events';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { pathFromText } from '../../../src/dav/path.ts';
import { streamOf } from '../../../src/files/reading.ts';
import { startScriptedStore } from '../../store/client/scripted-store.ts';
import { startSidecar } from '../../support/sidecar.ts';
import { LOCKINFO, PEER_PROPFIND, share } from './recipient.ts';

const store = await startScriptedStore();
const sidecar = await startSidecar({ config: { store: { url: store.url, rescanSeconds: 3600 } } });
const { sent } = sidecar.app.sharing;
const PATCH = '<propertyupdate xmlns="DAV:"><set><prop><tag xmlns="urn:x">red</tag></prop></set></propertyupdate>';

/** The store's half-sent answers to GET. */
const downloads = [];
store.script = ({ method, url }, response) => {
  if (method !== 'GET' || !url.endsWith('/big.bin')) return false;
  response.writeHead(200, { etag: '"e1"', 'content-length': 6 }).write('one');
  return downloads.push(response);
};
beforeEach(() => {
  store.requests.length = 0;
});
afterEach(() => {
  vi.useRealTimers();
  sidecar.reload({ peers: { deny: [] } });
});

async function halfDownloaded(dav) {
  const { request, reply } = dav.begin('GET', '/big.bin');
  await once(request.end(), 'response');
  return { reply, atStore: downloads.at(-1) };
}

/** `100 Continue` shows that the request has been admitted, and that its body is being waited for. */
async function heldBack(dav, method, body) {
  const headers = { depth: '0', expect: '100-continue', 'content-length': Buffer.byteLength(body) };
  const { request, reply } = dav.begin(method, '/a.txt', headers);
  await once(request, 'continue');
  request.write(body.slice(0, -1));
  return { reply, finish: () => request.end(body.slice(-1)) };
}

describe('a download', () => {
  test.each([
    ['is revoked', (dav) => sent.revoke(dav.id, undefined)],
    ['is for a peer that becomes denied', () => sidecar.reload({ peers: { deny: ['127.0.0.1'] } })],
    ['expires', () => vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 7_200_000 })],
  ])('is cut when its share %s', async (_, end) => {
    const dav = await share(sidecar, 'proj', { expiresAt: Date.now() + 3_600_000 });
    const { reply, atStore } = await halfDownloaded(dav);
    const closed = once(atStore, 'close');
    await end(dav);
    await expect(reply).rejects.toMatchObject({ code: 'ECONNRESET' });
    await closed;
  });

  test('goes on when its share turns read-only, or another ends', async () => {
    const [dav, other] = [await share(sidecar, 'proj'), await share(sidecar, 'proj')];
    const [kept, cut] = [await halfDownloaded(dav), await halfDownloaded(other)];
    await sent.update(dav.id, { write: false }, undefined);
    await sent.revoke(other.id, undefined);
    await expect(cut.reply).rejects.toThrow();
    kept.atStore.end('two');
    expect((await kept.reply).text).toBe('onetwo');
  });

  test('in a session fails too, also for a reader that has not begun', async () => {
    const { id } = await share(sidecar, 'proj');
    const { body } = await streamOf(sidecar.app.shareFiles.session(id), pathFromText('big.bin'));
    const closed = once(downloads.at(-1), 'close');
    await sent.revoke(id, undefined);
    await closed;
    await expect(body.toArray()).rejects.toMatchObject({ status: 401 });
  });
});

describe('a request whose body is held back', () => {
  const WRITES = [
    ['PUT', 'new'],
    ['PROPPATCH', PATCH],
    ['LOCK', LOCKINFO],
  ];

  test.each([['PROPFIND', PEER_PROPFIND], ...WRITES])('%s does not outlast a revocation', async (method, body) => {
    const dav = await share(sidecar, 'proj');
    const { reply, finish } = await heldBack(dav, method, body);
    await sent.revoke(dav.id, undefined);
    finish();
    await expect(reply).rejects.toThrow();
  });

  test.each(WRITES)('%s does not outlast the right to write', async (method, body) => {
    const dav = await share(sidecar, 'proj');
    const { reply } = await heldBack(dav, method, body);
    await sent.update(dav.id, { write: false }, undefined);
    await expect(reply).rejects.toThrow();
    const landed = store.writes().filter((write) => write.url.endsWith('/a.txt') || write.method === 'MOVE');
    expect(landed).toEqual([]);
  });
});
