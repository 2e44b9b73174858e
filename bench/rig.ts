import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { closeSync, ftruncateSync, futimesSync, mkdirSync, openSync, writeSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { scratchFolder } from '../test/support/cleanup.ts';
import { startFakePeer } from '../test/support/fake-peer.ts';
import { freePort } from '../test/support/ports.ts';
import { basic, merged } from '../test/support/site.ts';
import { spawnSidecar } from '../test/support/spawn.ts';
import { nginxCommand, runServer, startStore, type TestStore } from '../test/support/stores.ts';
import { nginxListen, type Tls } from './tls.ts';

/** One way to a folder. `url` ends in a slash, and `pid` is the process whose cost is counted. */
export interface Endpoint {
  readonly url: string;
  readonly headers: Record<string, string>;
  readonly pid: number;
}

export const MIB = 2 ** 20;
export const FOLDER = 'alice/bench/';
export const SMALL_FILE = randomBytes(4096);

export function startBenchStore() {
  return startStore('nginx', { users: ['alice', 'bob'], files: { [`${FOLDER}small.bin`]: SMALL_FILE } });
}

/** The store's files for reading, from a second nginx that asks for no login. It stands for a peer, or a store with TLS. */
export async function serveAgain(store: TestStore, tls?: Tls): Promise<TestStore> {
  const port = await freePort();
  const site = `sendfile on; server { ${nginxListen(port, tls)} root ${dirname(store.directory)}; dav_ext_methods PROPFIND OPTIONS; }`;
  const module = 'load_module /usr/lib/nginx/modules/ngx_http_dav_ext_module.so;';
  const { pid } = await runServer(nginxCommand(scratchFolder(), site, module), port);
  const url = `${tls ? 'https' : 'http'}://127.0.0.1:${port}/dav/`;
  return { ...store, url, port, pid: () => pid, config: { ...store.config, url, ...(tls && { caFile: tls.caFile }) } };
}

/** The settings of a sidecar that serves HTTPS itself, and trusts the same authority for its peers. */
export async function withTls({ caFile, certFile, keyFile }: Tls) {
  const listen = `127.0.0.1:${await freePort()}`;
  return { listen, publicUrl: `https://${listen}`, tls: { certFile, keyFile }, peers: { caFile } };
}

/** The built program with its default settings and logging, but for tokens that outlast a scenario. */
export function startSidecarBefore(store: TestStore, config = {}) {
  const base = { store: store.config, tokens: { lifetimeSeconds: 3600 } };
  return spawnSidecar({ users: ['alice', 'bob'], config: merged(base, config) });
}

/** Shares one of alice's folders with a signing peer, which gets its token by the code flow. */
export async function openShare(sidecar, path = '/bench') {
  const peer = await startFakePeer();
  await sidecar.json('share', 'create', path, `bob@${peer.host}`, '--user', 'alice', '--write');
  const { uri, sharedSecret } = peer.received('/shares')[0].json.protocol.webdav;
  const form = new URLSearchParams({ grant_type: 'authorization_code', client_id: peer.host, code: sharedSecret });
  const exchanged = await peer.post(`${sidecar.url}/ocm/token`, form);
  assert.equal(exchanged.status, 200, exchanged.text);
  const endpoint: Endpoint = {
    url: new URL(uri, `${sidecar.url}/ocm/dav/`).href.replace(/\/?$/, '/'),
    headers: { authorization: `Bearer ${exchanged.json.access_token}` },
    get pid() {
      return sidecar.process.pid;
    },
  };
  return { endpoint, peer, form };
}

/** Has bob accept his one share. The endpoint is his view of it. */
async function acceptShare(receiver): Promise<Endpoint> {
  const [{ id }] = await receiver.json('inbox', 'list', '--user', 'bob');
  await receiver.json('inbox', 'accept', id, '--user', 'bob');
  const [{ path }] = await receiver.json('inbox', 'list', '--user', 'bob');
  return {
    url: new URL(path, `${receiver.url}/ocm/received/`).href.replace(/\/?$/, '/'),
    headers: { authorization: basic('bob') },
    pid: receiver.process.pid,
  };
}

/** Two sidecars. The endpoint is bob's view, on the second, of the folder that alice shares from the first. */
export async function openReceivedShare(store: TestStore) {
  const [sender, receiver] = [await startSidecarBefore(store), await startSidecarBefore(store)];
  await sender.json('share', 'create', '/bench', `bob@${receiver.host}`, '--user', 'alice', '--write');
  return { endpoint: await acceptShare(receiver), sender, receiver };
}

/** A share whose files come straight from `files`, so that the receiver is the only hop. It is opened with a token. */
export async function receiveFrom(files: TestStore, receiver) {
  const peer = await startFakePeer();
  peer.on('POST /ocm/token', { json: { access_token: 'token', token_type: 'Bearer', expires_in: 3600 } });
  const webdav = {
    uri: files.url + FOLDER,
    sharedSecret: 'secret',
    permissions: ['read'],
    requirements: ['must-exchange-token'],
  };
  const share = peer.share(`bob@${receiver.host}`, { resourceType: 'folder', protocol: { name: 'multi', webdav } });
  const reply = await peer.post(`${receiver.url}/ocm/shares`, share);
  assert.equal(reply.status, 201, reply.text);
  return acceptShare(receiver);
}

/** No two mebibytes of it are alike, so a comparison notices one that is lost, repeated or out of order. */
export function writeLargeFile(file: string, mebibytes: number) {
  const block = randomBytes(MIB);
  const handle = openSync(file, 'w');
  for (let index = 0; index < mebibytes; index++) {
    block.writeUInt32BE(index);
    writeSync(handle, block);
  }
  closeSync(handle);
}

/** Sparse files that differ as real ones do: in size, in type, in times over three years, and every fourth name needs escaping. */
export function writeDocuments(folder: string, count: number) {
  mkdirSync(folder, { recursive: true });
  for (let index = 0; index < count; index++) {
    const name = `document${index % 4 === 3 ? ' ' : '-'}${index}.${['txt', 'pdf', 'jpg'][index % 3]}`;
    const handle = openSync(join(folder, name), 'w');
    const modified = 1_600_000_000 + ((index * 94_573) % 100_000_000);
    ftruncateSync(handle, (index * 7919) % MIB);
    futimesSync(handle, modified, modified);
    closeSync(handle);
  }
}
