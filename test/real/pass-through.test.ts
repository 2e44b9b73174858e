import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchFolder } from '../support/cleanup.ts';
import { sendRaw } from '../support/raw-request.ts';
import { basic, passwordOf, startSidecar } from '../support/sidecar.ts';
import { run } from '../support/spawn.ts';
import { required, STORE_KINDS, startStore } from '../support/stores.ts';
import { LOCKINFO } from '../webdav/sent/recipient.ts';

const PUBLIC = 'https://files.example.org';

test.each(STORE_KINDS)('%s keeps its own URLs behind TLS termination, and an outage is 503', async (kind) => {
  const store = await startStore(kind);
  const sidecar = await startSidecar({ config: { publicUrl: PUBLIC, store: store.config } });
  const ask = (method, path, headers = {}, body = undefined) =>
    sendRaw(sidecar.url, method, `/dav/alice/${path}`, { authorization: basic('alice'), ...headers }, body);

  expect((await sendRaw(sidecar.url, 'PROPFIND', '/dav/alice/', { depth: '0' })).status).toBe(401);
  for (const [origin, name] of [
    [PUBLIC, 'a b.txt'],
    ['', 'c d.txt'],
  ]) {
    const path = `/dav/alice/${encodeURIComponent(name)}`;
    expect((await ask('PUT', 'a.tmp', {}, name)).status).toBe(201);
    const { status, headers } = await ask('MOVE', 'a.tmp', { destination: origin + path });
    // nginx says 204 for every file that it moves, and pass-through changes no status.
    expect(status).toBe(kind === 'nginx' ? 204 : 201);
    expect(headers.location ?? '').not.toContain('127.0.0.1');
    expect(readFileSync(join(store.directory, 'alice', name), 'utf8')).toBe(name);
  }

  const token = (await ask('LOCK', 'held.txt', {}, LOCKINFO)).headers['lock-token'];
  const tagged = { if: `<${PUBLIC}/dav/alice/held.txt> (${token})` };
  expect([201, 204]).toContain((await ask('PUT', 'held.txt', tagged, 'by the holder')).status);
  const probe = await sendRaw(sidecar.url, 'OPTIONS', '/');
  expect(probe).toMatchObject({ status: 200, headers: { dav: '1', allow: expect.stringContaining('OPTIONS') } });

  await store.halt();
  expect((await ask('GET', 'a%20b.txt')).status).toBe(503);
  await store.restart();
  expect((await ask('GET', 'a%20b.txt')).text).toBe('a b.txt');
});

test.each([
  ['Apache', async () => ({ store: (await startStore('apache')).config }), 'basic copymove props locks http'],
  ['the embedded store', async () => ({}), 'basic copymove http'],
])('litmus passes through to %s', async (_name, config, suites) => {
  const sidecar = await startSidecar({ users: ['alice'], config: await config() });
  const options = { cwd: scratchFolder(), env: { ...process.env, TESTS: suites } };
  const args = ['-k', `${sidecar.url}/dav/alice/`, 'alice', passwordOf('alice')];
  const { stdout } = await run(required('/usr/bin/litmus', 'litmus'), args, options);
  expect(stdout.match(/ 0 failed/g), stdout.match(/.*FAIL.*/g)?.join('\n')).toHaveLength(suites.split(' ').length);
});
