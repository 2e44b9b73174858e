import { once } from 'node:events';
import { createWriteStream, existsSync, readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { promisify } from 'node:util';
import ssh2 from 'ssh2';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { pathFromText } from '../../../src/dav/path.ts';
import { generateHostKey } from '../../../src/sftp/host-key.ts';
import { startFakePeer } from '../../support/fake-peer.ts';
import { signedIn } from '../../support/page-client.ts';
import { freePort } from '../../support/ports.ts';
import { basic, startSidecar } from '../../support/sidecar.ts';
import { startStore } from '../../support/stores.ts';
import { send, share } from '../../webdav/sent/recipient.ts';
import { imitate } from './imitation.ts';

/** More than the sockets between the store and a reader that has paused can hold. */
const SIZE = 40_000_000;
const [OLD, NEW] = [Buffer.alloc(SIZE, 'o'), Buffer.alloc(SIZE, 'n')];
const PAUSE_AT = 100_000;
const asAlice = { authorization: basic('alice') };

/** Counts the bytes of a download that pauses for `midway`. Resolves to "broken" if the reader can tell it failed. */
async function download(sidecar, path, headers, midway) {
  const [response] = await once(request(sidecar.url + path, { headers, agent: false }).end(), 'response');
  expect(response.statusCode).toBeLessThan(300);
  let bytes = 0;
  try {
    for await (const { length } of response) {
      if (bytes <= PAUSE_AT && bytes + length > PAUSE_AT) await midway();
      bytes += length;
    }
  } catch (error) {
    if (error.code !== 'ECONNRESET') throw error;
    return 'broken';
  }
  return bytes;
}

async function startSite(kind, config = {}) {
  const store = await startStore(kind, { files: { 'alice/shared/': '' } });
  const sidecar = await startSidecar({ config: { store: store.config, ...config } });
  const dav = await share(sidecar, 'shared');
  const file = join(store.directory, 'alice/shared/big');
  return {
    store,
    sidecar,
    dav,
    reset() {
      store.write({ 'alice/shared/big': OLD });
      utimesSync(file, 1.7e9, 1.7e9);
    },
    overwrite: () => writeFileSync(file, NEW, { flag: 'r+' }),
    throughShare: (midway) => download(sidecar, `${dav.root}/big`, { authorization: dav.basic }, midway),
  };
}

test.each(['wsgidav', 'xrootd'])('on %s, only a download whose file is overwritten on the disk fails', async (kind) => {
  const { reset, overwrite, throughShare } = await startSite(kind);
  reset();
  expect([await throughShare(() => {}), await throughShare(overwrite)]).toEqual([SIZE, 'broken']);
});

describe('on rclone', () => {
  let [site, sftpPort] = [];
  beforeAll(async () => {
    sftpPort = await freePort();
    site = await startSite('rclone', { sftp: { listen: `127.0.0.1:${sftpPort}` } });
  });

  const inThePages = (path, headers) => async (midway) => {
    const cookie = (await signedIn(site.sidecar, 'alice')).cookie();
    return download(site.sidecar, `/ocm/ui/files/download?path=${path}`, { cookie, ...headers }, midway);
  };

  async function overSftp(midway) {
    const privateKey = generateHostKey();
    const publicKey = `ssh-ed25519 ${ssh2.utils.parseKey(privateKey).getPublicSSH().toString('base64')}`;
    const peer = await startFakePeer({ product: 'plain' });
    for (const { protocols } of peer.discovery.resourceTypes) protocols['ssh-receive'] = {};
    peer.on('POST /ocm/shares', { status: 201, json: { recipientPublicKeys: [publicKey] } });
    const offer = { user: 'alice', path: pathFromText('shared'), shareWith: `sam@${peer.host}`, protocols: ['ssh'] };
    await site.sidecar.app.sharing.sent.create(offer);
    const [username] = peer.received('/shares')[0].json.protocol.ssh.uri.split('@');
    const ssh = new ssh2.Client().on('error', () => {});
    await once(ssh.connect({ host: '127.0.0.1', port: sftpPort, username, privateKey }), 'ready');
    ssh.setNoDelay(true);
    const reader = (await promisify(ssh.sftp).call(ssh)).createReadStream('/big', { highWaterMark: 250_000 });
    await once(reader, 'readable');
    await midway();
    const closed = new Promise((resolve) => reader.on('error', () => {}).once('close', resolve));
    const count = await reader.reduce((bytes, chunk) => bytes + chunk.length, 0).catch(() => 'broken');
    await closed;
    ssh.end();
    return count;
  }

  test.each([
    ['a share', (midway) => site.throughShare(midway)],
    ['/ocm/files/', (midway) => download(site.sidecar, '/ocm/files/home/shared/big', asAlice, midway)],
    ['the pages', inThePages('/shared/big')],
    ['the pages, in a range', inThePages('/shared/big', { range: `bytes=1-${SIZE - 1_000_000}` })],
    ['a ZIP', inThePages('/shared')],
    ['SFTP', overSftp],
  ])('a download through %s fails if its file is overwritten on the disk', async (_, read) => {
    site.reset();
    expect(await read(site.overwrite)).toBe('broken');
  });

  test('it fails after an overwrite on pass-through that leaves the same size and time', async () => {
    site.reset();
    async function overwrite() {
      expect((await send(site.sidecar.port, 'PUT', '/dav/alice/shared/big', asAlice, NEW)).status).toBe(201);
      utimesSync(join(site.store.directory, 'alice/shared/big'), 1.7e9, 1.7e9);
    }
    expect(await site.throughShare(overwrite)).toBe('broken');
  });

  test('a pass-through download fails if its file, and no other, is overwritten through a share', async () => {
    site.reset();
    site.store.write({ 'alice/shared/other': 'x' });
    const during = (path, body) =>
      download(site.sidecar, '/dav/alice/shared/big', asAlice, async () => {
        expect(await site.dav.put(path, body)).toBe(204);
      });
    expect([await during('/other', 'y'), await during('/big', NEW)]).toEqual([SIZE, 'broken']);
  });

  test('it goes on when its folder is renamed', async () => {
    site.reset();
    async function rename() {
      const headers = { ...asAlice, destination: '/dav/alice/renamed/' };
      expect((await send(site.sidecar.port, 'MOVE', '/dav/alice/shared/', headers)).status).toBe(201);
    }
    expect(await site.throughShare(rename)).toBe(SIZE);
  });
});

describe('behind a relay', () => {
  async function behindRelay(kind) {
    const store = await startStore(kind, { files: { 'alice/shared/dir/large': 'x'.repeat(100_000) } });
    store.write({ 'alice/shared/small': 'x' });
    const onDisk = (path) => join(store.directory, 'alice/shared', path);
    for (const path of ['dir/large', 'small']) utimesSync(onDisk(path), 1.7e9, 1.7e9);
    const relay = await imitate(store);
    const sidecar = await startSidecar({ config: { store: { ...store.config, url: relay.url } } });
    const dav = await share(sidecar, 'shared');
    await dav.put('/probe', 'x');
    async function requestsFor(path) {
      relay.requests.length = 0;
      await dav.read(path);
      return relay.requests.filter((line) => line.endsWith(path)).map((line) => line.split(' ')[0]);
    }
    return { dav, relay, sidecar, onDisk, requestsFor };
  }

  test('a store with atomic uploads is asked nothing more', async () => {
    const { requestsFor } = await behindRelay('apache');
    expect(await requestsFor('/dir/large')).toEqual(['GET']);
  });

  test('an overwrite is not mixed with a pass-through upload that is under way', async () => {
    const { dav, relay, onDisk, sidecar } = await behindRelay('rclone');
    // rclone locks a file during an upload. This store does not.
    relay.habit = async (request, response) => {
      if (request.method !== 'PUT' || request.headers.authorization !== asAlice.authorization) return;
      await pipeline(request, createWriteStream(onDisk('small')));
      response.writeHead(204).end();
    };
    const headers = { ...asAlice, 'content-length': 20 };
    const upload = request(`${sidecar.url}/dav/alice/shared/small`, { method: 'PUT', headers, agent: false });
    upload.write('first half');
    await vi.waitFor(() => expect(statSync(onDisk('small')).size).toBe(10), { timeout: 20_000 });
    expect(await dav.put('/small', 'new')).toBe(204);
    await once(upload.end('other half'), 'response');
    expect(await dav.read('/small')).toBe('new');
  });

  test('a move by copying leaves a source that is shortened once it has been copied', async () => {
    const { dav, relay, onDisk } = await behindRelay('wsgidav');
    relay.habit = ({ method }) => {
      if (method === 'PUT') return ({ status }) => status === 201 && writeFileSync(onDisk('dir/large'), 'xx');
    };
    expect(await dav.transfer('MOVE', '/dir/large', '/a%3Bb')).not.toBe(201);
    expect([readFileSync(onDisk('dir/large'), 'utf8'), statSync(onDisk('a;b')).size]).toEqual(['xx', 100_000]);
  });

  test('a reader waits for an upload in place whose login only the store can check', async () => {
    const { dav, relay, onDisk, sidecar } = await behindRelay('rclone');
    relay.habit = ({ headers }) => {
      if (headers.authorization === 'Bearer genuine') Object.assign(headers, asAlice);
    };
    const headers = { authorization: 'Bearer genuine', 'content-length': 2_000_000 };
    const upload = request(`${sidecar.url}/dav/alice/shared/small`, { method: 'PUT', headers, agent: false });
    upload.write(NEW.subarray(0, 1_000_000));
    await vi.waitFor(() => expect(statSync(onDisk('small')).size).toBeGreaterThan(1), { timeout: 20_000 });
    const reading = dav.read('/small');
    await vi.waitFor(() => expect(relay.requests.join()).toMatch(/GET \S+small,.*PROPFIND \S+small/), {
      timeout: 20_000,
    });
    upload.end(NEW.subarray(0, 1_000_000));
    expect((await reading).length).toBe(2_000_000);
  });

  test('a store that writes in place is asked once more for a large file, and its COPY of a file that changes is refused', async () => {
    const { dav, relay, onDisk, requestsFor } = await behindRelay('rclone');
    expect([await requestsFor('/small'), await requestsFor('/dir/large')]).toEqual([['GET'], ['GET', 'PROPFIND']]);
    relay.habit = ({ method }) => method === 'COPY' && writeFileSync(onDisk('dir/large'), 'n', { flag: 'r+' });
    for (const source of ['/dir/large', '/dir']) {
      utimesSync(onDisk('dir/large'), 1.7e9, 1.7e9);
      expect([await dav.transfer('COPY', source, '/copy'), existsSync(onDisk('copy'))]).toEqual([409, false]);
    }
  });
});
