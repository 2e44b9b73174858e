import { once } from 'node:events';
import { readdirSync, writeFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { checkStore } from '../../src/cli/checks/store.ts';
import { loadConfig } from '../../src/config/load.ts';
import { configSchema } from '../../src/config/schema.ts';
import { createAuthority } from '../support/certificates.ts';
import { cleanUpLater, scratchFolder } from '../support/cleanup.ts';
import { freePort } from '../support/ports.ts';
import { basic } from '../support/site.ts';
import { BIN, run, spawnSidecar } from '../support/spawn.ts';
import { STORE_KINDS, startStore } from '../support/stores.ts';

async function realStore(kind) {
  const store = await startStore(kind);
  cleanUpLater(store.stop);
  return store;
}

const lines = (findings) => findings.map(({ status, check, message }) => `${status} ${check}: ${message}`).join('\n');

/** A proxy in front of `port`. `change` may alter a request, or return a status with which to refuse it. */
async function proxyTo(port, change) {
  const server = createServer((incoming, response) => {
    const status = change(incoming);
    if (typeof status === 'number') return void response.writeHead(status).end();
    const { method, url: path, headers } = incoming;
    const outgoing = request({ host: '127.0.0.1', port, method, path, headers }, (reply) => {
      reply.pipe(response.writeHead(reply.statusCode, reply.headers));
    });
    incoming.pipe(outgoing.on('error', () => response.destroy()));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  cleanUpLater(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

test.each(STORE_KINDS)('`init` finds a home on %s, tries it, and leaves nothing there', async (kind) => {
  const store = await realStore(kind);
  const cwd = scratchFolder();
  writeFileSync(join(cwd, 'secret'), `${store.password}\n`);
  const flags = ['--store-url', store.url, '--store-username', store.username, '--store-password-file', 'secret'];
  const publicUrl = `http://127.0.0.1:${await freePort()}`;
  const { stdout } = await run(
    process.execPath,
    [BIN, 'init', ...flags, '--public-url', publicUrl, '-c', 'etc/a.yaml', '--json'],
    { cwd },
  );

  expect(lines(JSON.parse(stdout).findings)).toMatch(
    /^ok store.*\nok home.*alice.*\nok strangers.*\nok abilities.*\nok public URL.*$/,
  );
  expect(loadConfig(join(cwd, 'etc/a.yaml')).store).toMatchObject(store.config);
  expect(readdirSync(join(store.directory, 'alice')).filter((name) => name !== '.DAV')).toEqual([]);
});

test('each fault of a store is named', async () => {
  const store = await realStore('apache');
  const found = async (changes, user = 'alice') =>
    lines(
      await checkStore(
        configSchema.parse({ publicUrl: 'http://127.0.0.1:1', store: { ...store.config, ...changes } }),
        { user },
      ),
    );
  const through = async (change) => ({ url: `${await proxyTo(store.port, change)}/dav/` });
  const opening = (method) => (incoming) => {
    if (incoming.method === method) incoming.headers.authorization = basic(store.username, store.password);
  };

  expect(await found({ password: 'wrong' })).toMatch(/^failed store: .*refuses the service credentials/);
  expect(await found({ url: store.url.replace('/dav/', '/') })).toMatch(/^failed store: .*405/);
  expect(await found({}, 'nobody')).toMatch(/failed home: .*\/dav\/nobody\//);
  expect(await found(await through(opening('PROPFIND')))).toMatch(/failed strangers: A PROPFIND/);
  expect(await found(await through(opening('GET')))).toMatch(/failed strangers: A GET/);
  expect(await found(await through(({ method }) => method === 'MOVE' && 405))).toMatch(
    /failed abilities: A MOVE .* 405/,
  );
  const readOnly = await through(({ method }) => method === 'PUT' && 403);
  expect(await found(readOnly)).toMatch(/failed abilities: A PUT .* 403/);
  expect(await found({ ...readOnly, readOnly: true })).not.toMatch(/failed/);
  expect(readdirSync(join(store.directory, 'alice')).filter((name) => name !== '.DAV')).toEqual([]);
});

async function doctor(sidecar) {
  return lines(JSON.parse((await sidecar.command('doctor', '--json')).stdout).findings);
}

test('a front proxy that drops discovery or WebDAV is found out', async () => {
  const port = await freePort();
  let refuse = () => false;
  const publicUrl = await proxyTo(port, (incoming) => refuse(incoming));
  const sidecar = await spawnSidecar({ config: { publicUrl, listen: `127.0.0.1:${port}` } });
  expect(await doctor(sidecar)).toMatch(/ok public URL/);
  refuse = ({ url }) => url.startsWith('/.well-known/') && 404;
  expect(await doctor(sidecar)).toMatch(/failed public URL: .*well-known\/ocm answers 404/);
  refuse = ({ method }) => method === 'PROPFIND' && 405;
  expect(await doctor(sidecar)).toMatch(/failed public URL: .*PROPFIND with 405/);
});

test("commands work over the sidecar's own TLS, and `doctor` judges the certificate", async () => {
  const port = await freePort();
  const authority = createAuthority();
  const tls = authority.issue();
  const config = { tls, publicUrl: `https://127.0.0.1:${port}`, listen: `127.0.0.1:${port}` };
  const sidecar = await spawnSidecar({ users: ['alice'], config });
  expect(await sidecar.json('share', 'list')).toEqual([]);
  expect(await doctor(sidecar)).toMatch(/ok public URL.*\nok certificate.*\nfailed certificate: .*not be trusted/);
  sidecar.writeConfig({ peers: { caFile: authority.caFile } });
  expect(await doctor(sidecar)).not.toMatch(/^(failed|warning)/m);

  sidecar.writeConfig({ tls: authority.issue({ days: 3 }) });
  expect(await doctor(sidecar)).toMatch(/warning certificate: .*expires on/);
  expect(await sidecar.command('share', 'list')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/another certificate/),
  });
  sidecar.writeConfig({ tls: { keyFile: tls.keyFile } });
  expect(await doctor(sidecar)).toMatch(/failed certificate: .*is not the key of/);

  await sidecar.restart({ tls: authority.issue({ names: 'DNS:other.invalid' }) });
  expect(await sidecar.json('share', 'list')).toEqual([]);
  expect(await doctor(sidecar)).toMatch(/failed certificate: .*is for DNS:other.invalid, not 127.0.0.1/);
});
