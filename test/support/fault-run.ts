import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { MasterKey } from '../../src/crypto/master-key.ts';
import { startFakePeer } from './fake-peer.ts';
import { fillDisk, freezable } from './faults.ts';
import { createDatabase, startPostgres } from './postgres.ts';
import { basic } from './site.ts';
import { spawnSidecar } from './spawn.ts';
import { startStore } from './stores.ts';

export const FAULTS = ['killed replica', 'frozen database', 'stopped store', 'full disk', 'stepped clock'] as const;
const MASTER_KEY = 'k'.repeat(40);
const PATIENCE_MS = 90_000;
/** A revocation may take this long to reach the other replica. */
const REVOCATION_MS = 1000;

const contentOf = (name: string) => `${name}\n`.repeat(2000);

async function until(what: string, check: () => unknown) {
  const started = performance.now();
  while (!(await check())) {
    if (performance.now() - started > PATIENCE_MS) throw new Error(`waited in vain for ${what}`);
    await sleep(100);
  }
  return performance.now() - started;
}

async function startCluster() {
  const [server, store, peer] = await Promise.all([
    startPostgres(),
    startStore('nginx', { files: { 'alice/work/': '' } }),
    startFakePeer({ product: 'nextcloud-33' }),
  ]);
  const database = await freezable(await createDatabase(server));
  const config = { store: store.config, database: database.url, masterKey: MASTER_KEY };
  const first = await spawnSidecar({ users: ['alice'], config, started: false });
  const second = await spawnSidecar({ users: ['alice'], config: { ...config, publicUrl: first.url }, started: false });
  const replicas = [first, second];
  for (const replica of replicas) replica.nodeOptions = ['--import', new URL('stepped-clock.js', import.meta.url).href];
  await Promise.all(replicas.map((replica) => replica.start()));
  return { store, peer, database, replicas };
}

/**
 * Two replicas on PostgreSQL, under a steady load of writes, reads, new shares and revocations, until `finish`.
 * `pauseMs` is the pause between the steps of each of the three clients.
 */
export async function startFaultRun(pauseMs: number) {
  const { store, peer, database, replicas } = await startCluster();
  const operator = `Bearer ${new MasterKey(MASTER_KEY).operatorCredential}`;
  const problems: string[] = [];
  const acknowledged = { writes: [], shares: [], revocations: new Map<string, number>() };
  const arrived = { secrets: new Map<string, string>(), unshares: new Set<string>() };
  let requests = 0;

  // Every fifth message is put off, so that the outbox always has retries to lose.
  let messages = 0;
  peer.on('POST *', ({ json }) => {
    if (++messages % 5 === 0) return { status: 503 };
    if (json.notificationType) arrived.unshares.add(json.providerId);
    else arrived.secrets.set(json.providerId, json.protocol.options.sharedSecret);
    return { status: 201, json: { recipientDisplayName: 'Bob' } };
  });

  /** Status 0 is no answer. */
  async function ask(method, path, authorization, body = undefined, replica = replicas[requests++ % 2]) {
    const headers = { authorization, ...(path.includes('/api/') && body && { 'content-type': 'application/json' }) };
    try {
      const reply = await fetch(replica.url + path, {
        method,
        headers,
        body,
        signal: AbortSignal.timeout(PATIENCE_MS),
      });
      const text = await reply.text();
      if (reply.status === 500) problems.push(`${method} ${path} answered 500: ${text}`);
      return { status: reply.status, ok: reply.ok, text };
    } catch (error) {
      if (error.name === 'TimeoutError') problems.push(`${method} ${path} hung`);
      return { status: 0, ok: false, text: '' };
    }
  }

  async function share(recipient: string) {
    const body = JSON.stringify({ path: 'work', shareWith: `${recipient}@${peer.host}`, write: true });
    const { ok, text } = await ask('POST', '/ocm/api/v1/shares?user=alice', operator, body);
    return ok ? JSON.parse(text).id : undefined;
  }

  const credentialOf = (id: string) => basic(arrived.secrets.get(id), '');
  const lasting = credentialOf(await share('lasting'));

  async function write(step: number | string, replica = undefined) {
    const name = `file-${step}`;
    const { ok } = await ask('PUT', `/ocm/dav/${name}`, lasting, contentOf(name), replica);
    if (ok) acknowledged.writes.push(name);
    return ok;
  }

  async function read(step: number) {
    const name = acknowledged.writes[step % acknowledged.writes.length];
    const { status, text } = name ? await ask('GET', `/ocm/dav/${name}`, lasting) : { status: 0 };
    if (status === 200 ? text !== contentOf(name) : status > 0 && status < 500)
      problems.push(`${name} read as ${status}`);

    const revoked = [...acknowledged.revocations].filter(
      ([id, at]) => arrived.secrets.has(id) && performance.now() - at > REVOCATION_MS,
    );
    const [id] = revoked.at(-1 - (step % 3)) ?? [];
    if (id && (await ask('HEAD', `/ocm/dav/${name}`, credentialOf(id))).ok) problems.push(`revoked ${id} opened`);
  }

  /** Both replicas open each share first, so that the revocation has caches to reach. Every fourth share stays. */
  async function shareAndRevoke(step: number) {
    const id = await share(`bob${step}`);
    // One that is revoked before it has been sent need never arrive.
    if (id && step % 4 === 0) acknowledged.shares.push(id);
    await sleep(2 * pauseMs);
    if (!id || step % 4 === 0) return;
    if (arrived.secrets.has(id))
      for (const replica of replicas) await ask('OPTIONS', '/ocm/dav/', credentialOf(id), undefined, replica);
    const { ok } = await ask('DELETE', `/ocm/api/v1/shares/${id}`, operator);
    if (ok) acknowledged.revocations.set(id, performance.now());
  }

  let running = true;
  const clients = [write, read, shareAndRevoke].map(async (client) => {
    for (let step = 0; running; step++) await Promise.all([client(step), sleep(pauseMs)]);
  });

  /** Each begins its fault, and returns what ends it. The first replica is never killed, so its memory can be judged. */
  const faults = {
    'killed replica': () => replicas[1].stop('SIGKILL').then(() => replicas[1].start),
    'frozen database': () => database.freeze() ?? database.thaw,
    'stopped store': () => store.halt().then(() => store.restart),
    'full disk': () => fillDisk(replicas[0].process),
    'stepped clock'() {
      const step = () => replicas.map((replica) => replica.process.kill('SIGUSR2'));
      step();
      // Retries that were due before the step must not wait for the clock to come back.
      const waiting = acknowledged.shares.slice();
      return () =>
        until('retries under a stepped clock', () => waiting.every((id) => arrived.secrets.has(id))).then(step);
    },
  };

  let probes = 0;
  async function serves(replica) {
    return (await ask('GET', '/ocm/readyz', '', undefined, replica)).ok && write(`probe-${probes++}`, replica);
  }

  return {
    survivor: replicas[0],

    /** Returns how long it took, from the fault's end, until both replicas were ready and took a write. */
    async inflict(fault: (typeof FAULTS)[number], ms: number) {
      const end = await faults[fault]();
      await sleep(ms);
      const ending = performance.now();
      try {
        await end();
      } catch (error) {
        throw new Error(`the outbox holds ${(await ask('GET', '/ocm/api/v1/outbox', operator)).text}`, {
          cause: error,
        });
      }
      const endedAt = fault === 'killed replica' ? ending : performance.now();
      for (const replica of replicas) await until(`service after the ${fault}`, () => serves(replica));
      return performance.now() - endedAt;
    },

    async finish() {
      running = false;
      await Promise.all(clients);
      await until('an empty outbox', async () => (await ask('GET', '/ocm/api/v1/outbox', operator)).text === '[]');
      const { writes, shares, revocations } = acknowledged;
      for (const name of writes) {
        const stored = readFileSync(join(store.directory, 'alice/work', name), { encoding: 'utf8', flag: 'a+' });
        if (stored !== contentOf(name)) problems.push(`${name} was lost`);
      }
      for (const id of shares) if (!arrived.secrets.has(id)) problems.push(`the share ${id} never arrived`);
      for (const id of revocations.keys()) {
        if (arrived.secrets.has(id) && !arrived.unshares.has(id)) problems.push(`the end of ${id} was never told`);
      }
      return { problems, requests, writes: writes.length, shares: shares.length, revocations: revocations.size };
    },
  };
}
