// The primary and its workers as processes: start, limits, metrics, signals and deaths. See also test/db/workers.test.ts.
import { once } from 'node:events';
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { configSchema } from '../../src/config/schema.ts';
import { scratchFolder } from '../support/cleanup.ts';
import { startFakePeer } from '../support/fake-peer.ts';
import { freePort } from '../support/ports.ts';
import { sendRaw } from '../support/raw-request.ts';
import { basic } from '../support/site.ts';
import { spawnSidecar } from '../support/spawn.ts';
import { clientOfEachWorker, logOf, soon, workerPids } from '../support/workers.ts';

const PER_CLIENT = 12;
const THIRD_FORK_FAILS = `import cluster from 'node:cluster'; const { fork } = cluster; let forks = 0;
  cluster.fork = (env) => { if (++forks === 3) throw new Error('spawn ENOMEM'); return fork(env); };`;
const [metricsPort, auditFile] = [await freePort(), join(scratchFolder(), 'audit.log')];
const peer = await startFakePeer({ product: 'plain' });
const sidecar = await spawnSidecar({
  users: ['alice'],
  files: { 'alice/one/a.txt': 'one', 'alice/two/a.txt': 'two', 'alice/three/a.txt': 'three' },
  config: {
    workers: 2,
    limits: { connectionsPerClient: PER_CLIENT },
    metrics: { listen: `127.0.0.1:${metricsPort}` },
    log: { auditFile },
    journal: { requestsPerMinute: 3 },
  },
});

const countOf = (message: string) => logOf(sidecar).filter(({ msg }) => msg === message).length;

function isRunning(pid: number) {
  try {
    // A process whose parent has died stays a zombie where nobody collects it.
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

async function withClients(work) {
  const clients = await clientOfEachWorker(sidecar);
  await work(clients).finally(() => clients.map(({ close }) => close()));
}

async function share(path: string) {
  const { id } = await sidecar.json('share', 'create', path, `bob@${peer.host}`, '--user', 'alice');
  const authorization = `Bearer ${peer.received('/shares').at(-1).json.protocol.webdav.sharedSecret}`;
  return { id, statusAt: async (worker) => (await worker.send('GET', '/ocm/dav/a.txt', { authorization })).status };
}

async function metric(name: string) {
  const { text } = await sendRaw(`http://127.0.0.1:${metricsPort}`, 'GET', '/metrics');
  const line = text.split('\n').find((each) => each.startsWith(`ocm_sidecar_${name} `));
  return Number(line?.split(' ').at(-1) ?? 0);
}

async function reload(changes, outcome = 'reloaded the configuration') {
  const before = countOf(outcome);
  if (changes) sidecar.writeConfig(changes);
  sidecar.process.kill('SIGHUP');
  await soon(() => expect(countOf(outcome)).toBe(before + 1));
}

test.each([0, 1.5, 65, 'many'])('`workers: %s` is refused', (workers) => {
  const { error } = configSchema.safeParse({ ...sidecar.input, workers });
  expect(error.issues).toMatchObject([{ path: ['workers'], message: expect.stringContaining('must be auto, or') }]);
});

test('limits.connectionsPerClient counts the connections of all workers', async () => {
  const open = async () => {
    const socket = connect(sidecar.port, '127.0.0.1').on('error', () => {});
    socket.write('GET /ocm/healthz HTTP/1.1\r\nHost: x\r\n\r\n');
    const isServed = await new Promise((resolve) =>
      socket.once('data', () => resolve(true)).once('close', () => resolve(false)),
    );
    return isServed ? socket : undefined;
  };
  const sockets = [];
  for (let count = 0; count < PER_CLIENT; count++)
    sockets.push(await soon(async () => (await open()) ?? Promise.reject()));
  expect(await open()).toBeUndefined();
  sockets.pop().destroy();
  sockets.push(await soon(async () => (await open()) ?? Promise.reject()));
  await Promise.all(sockets.map((socket) => once(socket.end(), 'close')));
});

test('`health` and `backup` work, and a second sidecar is kept away from the database', async () => {
  expect(await sidecar.json('health', '--ready')).toMatchObject({ ready: true });
  expect((await sidecar.command('backup', join(sidecar.folder, 'backup.db'))).status).toBe(0);
  expect(await sidecar.command('serve')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('Another sidecar'),
  });
});

test('metrics are the sums of all workers, and do not fall when one is replaced', () =>
  withClients(async (clients) => {
    const name = 'requests_total{door="store",status="200"}';
    for (const worker of [...clients, ...clients])
      await worker.send('GET', '/dav/alice/one/a.txt', { authorization: basic('alice') });
    await soon(async () => expect(await metric(name)).toBe(4));
    expect([await metric('workers'), await metric('database_up')]).toEqual([2, 1]);

    process.kill(clients[1].pid, 'SIGKILL');
    // No new connection is lost, even one that the primary has already sent to the dead worker.
    for (let count = 0; count < 4; count++)
      expect((await sendRaw(sidecar.url, 'GET', '/ocm/healthz')).status).toBe(200);
    await soon(async () => expect([await metric('worker_restarts'), await metric('workers')]).toEqual([1, 2]));
    expect(await metric(name)).toBe(4);
  }));

test('a reload has reached every worker when it is logged, and reopens the audit file', () =>
  withClients(async (clients) => {
    const { statusAt } = await share('/one');
    expect(await Promise.all(clients.map(statusAt))).toEqual([200, 200]);
    renameSync(auditFile, `${auditFile}.1`);
    await reload({ peers: { deny: [peer.host] } });
    expect(await Promise.all(clients.map(statusAt))).toEqual([403, 403]);

    for (const [index, { send }] of clients.entries())
      await send('GET', '/ocm/api/v1/shares', { authorization: basic('alice', `wrong ${index}`) });
    expect(readFileSync(auditFile, 'utf8').match(/"event":"sign-in.refused"/g)).toHaveLength(2);
    await reload({ peers: { deny: [] } });
  }));

test("a peer's rate limit counts its requests to all workers", () =>
  withClients(async (clients) => {
    const caller = await startFakePeer();
    const path = '/ocm/journal?since=0&messageType=share';
    const statuses = [];
    for (const { send } of [...clients, ...clients])
      statuses.push((await send('GET', path, caller.sign('GET', sidecar.url + path))).status);
    expect(statuses).toEqual([200, 200, 200, 429]);
  }));

test("one worker reads a federation's directory, and all allow its servers", () =>
  withClients(async (clients) => {
    const { statusAt } = await share('/three');
    const directory = await startFakePeer();
    directory.on('GET /list', { json: { federation: 'Lab', servers: [{ url: peer.url, displayName: 'Peer' }] } });
    const federation = { url: `${directory.url}/list`, unsigned: true, allow: true };
    await reload({ peers: { allow: [directory.host], federations: [federation] } });
    await soon(() => expect(directory.received('/list')).not.toEqual([]));
    await soon(async () => expect(await Promise.all(clients.map(statusAt))).toEqual([200, 200]));
    expect(directory.received('/list')).toHaveLength(1);
    await reload({ peers: { allow: undefined, federations: [] } });
  }));

test('a worker that does not take a revocation is killed first, and is replaced although the file has become bad', () =>
  withClients(async ([leader, frozen]) => {
    const { id, statusAt } = await share('/two');
    expect(await statusAt(frozen)).toBe(200);
    writeFileSync(sidecar.configFile, 'workers: [');
    await reload(undefined, 'kept the old configuration');

    process.kill(frozen.pid, 'SIGSTOP');
    const { status } = await leader.send('DELETE', `/ocm/api/v1/shares/${id}`, { authorization: basic('alice') });
    expect([status, isRunning(frozen.pid)]).toEqual([200, false]);
    await withClients(async (clients) => expect(await Promise.all(clients.map(statusAt))).toEqual([401, 401]));
    sidecar.writeConfig();
  }));

test('the workers end when the primary is killed, and the next start takes over', async () => {
  const pids = workerPids(sidecar);
  await sidecar.stop('SIGKILL');
  sidecar.nodeOptions = ['--import', `data:text/javascript,${THIRD_FORK_FAILS}`];
  await sidecar.start();
  expect(pids.filter(isRunning)).toEqual([]);
});

test('a worker is replaced even if the first try to fork fails', () =>
  withClients(async ([leader]) => {
    process.kill(leader.pid, 'SIGKILL');
    await soon(() => expect(workerPids(sidecar)).not.toContain(leader.pid));
    expect(countOf('cannot run a worker')).toBe(1);
  }));

test('SIGTERM to all processes lets an upload on each worker finish, and exits with 0', () =>
  withClients(async (clients) => {
    const headers = { authorization: basic('alice'), 'content-length': 4, expect: '100-continue' };
    const uploads = clients.map(({ open }, index) => open('PUT', `/dav/alice/late-${index}`, headers));
    await Promise.all(uploads.map((upload) => once(upload, 'continue')));
    const stopped = sidecar.stop();
    for (const { pid } of clients) process.kill(pid, 'SIGTERM');
    await soon(() => expect(sendRaw(sidecar.url, 'GET', '/ocm/healthz')).rejects.toThrow());

    for (const upload of uploads) expect((await once(upload.end('late'), 'response'))[0].resume().statusCode).toBe(201);
    expect(await stopped).toBe(0);
    expect(clients.map(({ pid }) => pid).filter(isRunning)).toEqual([]);
    expect(logOf(sidecar).at(-1).msg).toBe('stopped');
  }));

test('a failed start gives its reason once, and the status that a single process gives', async () => {
  const squatter = createServer();
  await once(squatter.listen(sidecar.port, '127.0.0.1'), 'listening');
  const busy = await sidecar.command('serve').finally(() => squatter.close());
  expect([busy.status, busy.stderr.match(/Cannot listen/g)?.length]).toEqual([1, 1]);

  sidecar.writeConfig({ masterKey: 'x'.repeat(43) });
  const wrongKey = await sidecar.command('serve', '--json');
  expect([wrongKey.status, wrongKey.stderr.match(/error:/g)?.length]).toEqual([1, 1]);
  expect(JSON.parse(wrongKey.stdout).error.code).toBe('wrong_master_key');
});
