import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { rootCertificates } from 'node:tls';
import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { progressLine } from '../../src/cli/copy-progress.ts';
import { table } from '../../src/cli/output.ts';
import { ROUTES } from '../../src/http/api/routes.ts';
import { cleanUpLater, scratchFolder } from '../support/cleanup.ts';
import { freePort } from '../support/ports.ts';
import { startSidecar } from '../support/sidecar.ts';
import { BIN, run } from '../support/spawn.ts';

const folder = scratchFolder();
const cli = (...words) => run(process.execPath, [BIN, ...words], { cwd: folder, env: {} });
const doc = (name) => readFileSync(new URL(`../../docs/${name}`, import.meta.url), 'utf8');

function configFile(settings) {
  const file = join(scratchFolder(), 'other.yaml');
  writeFileSync(file, stringify({ publicUrl: 'http://127.0.0.1:1', store: { directory: '.' }, ...settings }));
  return file;
}

test.each([
  [[], /Usage: ocm-sidecar/],
  [['shar'], /Did you mean share/],
  [['share', 'create', 'a', 'b@c'], /--user/],
  [['share', 'create', 'a', 'b@c', '-u', 'x', '--expires', 'soon'], /"soon" is not a time/],
  [['share', 'create', 'a', 'b@c', '-u', 'x', '--protocol', 'ftp'], /webdav, datatx/],
  [['share', 'update', 'id'], /Say what to change/],
  [['-c', 'a.yaml', 'share', 'list'], /-c goes after the command/],
  [['share', '--user=x', 'list'], /--user goes after the command/],
  [['share', 'create', '', 'b@c', '-u', 'x'], /<path> is empty/],
  [['inbox', 'copy', '-u', 'x', 'id', ''], /<destination> is empty/],
  [['share', 'list'], /ocm-sidecar\.yaml.*does not exist/s],
])('%j is wrong usage', async (words, message) => {
  expect(await cli(...words)).toEqual({ status: 2, stdout: '', stderr: expect.stringMatching(message) });
});

test('with --json, wrong usage is JSON too', async () => {
  const { status, stdout } = await cli('share', 'list', '--frob', '--json');
  expect([status, JSON.parse(stdout).error]).toEqual([
    2,
    { code: 'usage', message: expect.stringContaining('--frob') },
  ]);
});

test('`check` and `serve` list every problem of a file, and exit with 2', async () => {
  expect((await cli('check', '-c', configFile({}))).status).toBe(0);
  const file = configFile({ listn: 'x', tokens: { lifetimeSeconds: 'long' } });
  const { status, stdout, stderr } = await cli('check', '-c', file, '--json');
  expect([status, JSON.parse(stdout).error.problems.map(({ key, line }) => `${line} ${key}`)]).toEqual([
    2,
    ['4 listn', '6 tokens.lifetimeSeconds'],
  ]);
  expect(await cli('serve', '-c', file)).toEqual({ status: 2, stdout: '', stderr });
  expect(await cli('share', 'list', '-c', file)).toMatchObject({ status: 2, stderr: expect.stringContaining(stderr) });
});

test('`check` opens the certificates and the key that `serve` will need', async () => {
  const tls = { certFile: 'missing.pem', keyFile: 'other.yaml' };
  const { status, stdout } = await cli('check', '--json', '-c', configFile({ tls, peers: { caFile: 'other.yaml' } }));
  expect([status, JSON.parse(stdout).error.problems.map(({ key, message }) => `${key} ${message}`)]).toEqual([
    2,
    [
      expect.stringMatching(/^tls\.certFile .*missing\.pem does not exist/),
      expect.stringMatching(/^peers\.caFile .* is not a certificate/),
      expect.stringMatching(/^tls\.keyFile .* is not the certificate's/),
    ],
  ]);

  writeFileSync(join(folder, 'ca.pem'), rootCertificates[0]);
  expect((await cli('check', '-c', configFile({ peers: { caFile: join(folder, 'ca.pem') } }))).status).toBe(0);
});

test('a command says when the sidecar was never started, has another key, or is something else', async () => {
  const failure = async (settings) => (await cli('peer', 'list', '-c', configFile(settings))).stderr;
  const masterKey = 'k'.repeat(32);
  expect(await failure({})).toMatch(/never been started.*ocm-sidecar serve/s);
  expect(await failure({ masterKey, listen: (await startSidecar()).input.listen })).toMatch(/another master key/);

  const other = createServer((_, response) => response.end('<h1>It works</h1>')).listen(0, '127.0.0.1');
  await once(other, 'listening');
  cleanUpLater(() => other.close());
  expect(await failure({ masterKey, listen: `127.0.0.1:${other.address().port}` })).toMatch(/is not the sidecar/);
});

test("a command needs none of the store's secrets, and reports a wrong `listen` as the loader does", async () => {
  const sidecar = await startSidecar();
  const store = { url: 'http://127.0.0.1:1/', username: 'ocm', passwordFile: 'out of reach' };
  expect((await cli('share', 'list', '-c', configFile({ ...sidecar.input, store }))).status).toBe(0);
  const { status, stderr } = await cli('share', 'list', '-c', configFile({ listen: 'nowhere' }));
  expect([status, stderr]).toEqual([2, expect.stringContaining('line 4: listen: must be HOST:PORT')]);
});

test.each([{ passwordFile: 'out of reach' }, { password: `$\{STORE_PASSWORD}` }])(
  'a stopped sidecar is not blamed on a secret that the command does not need: %j',
  async (secret) => {
    const store = { url: 'http://127.0.0.1:1/', username: 'ocm', ...secret };
    const file = configFile({ store, masterKey: 'k'.repeat(32), listen: `127.0.0.1:${await freePort()}` });
    const { status, stderr } = await cli('share', 'list', '-c', file);
    expect([status, stderr]).toEqual([1, expect.stringMatching(/^error: Cannot reach the sidecar.*\nStart it/)]);
  },
);

test("`peer inspect` takes a user's address", async () => {
  const [sidecar, peer] = await Promise.all([startSidecar(), startSidecar()]);
  const { host } = new URL(peer.url);
  const { stdout } = await cli('peer', 'inspect', `bob@${host}`, '--json', '-c', configFile(sidecar.input));
  expect(JSON.parse(stdout).host).toBe(host);
});

test('a store that is down points to `doctor`', async () => {
  const store = { url: `http://127.0.0.1:${await freePort()}/`, username: 'ocm', password: 'secret' };
  const sidecar = await startSidecar({ config: { store } });
  const { status, stderr } = await cli('inbox', 'list', '-u', 'nobody', '-c', configFile(sidecar.input));
  expect([status, stderr]).toEqual([1, expect.stringMatching(/ECONNREFUSED.*\n`ocm-sidecar doctor`/)]);
});

test('a wildcard `listen` is reached over loopback, and `health` needs no master key', async () => {
  const sidecar = await startSidecar({ users: ['alice'] });
  const listen = `0.0.0.0:${sidecar.port}`;
  const { stdout } = await cli('user', 'list', '--json', '-c', configFile({ ...sidecar.input, listen }));
  expect(JSON.parse(stdout)).toMatchObject([{ user: 'alice' }]);
  expect((await cli('health', '--ready', '-c', configFile({ listen }))).status).toBe(0);
});

test("a command that only calls the API loads none of the server's packages", async () => {
  const hook = join(folder, 'hook.mjs');
  const load = `import { writeSync } from 'node:fs';
    export function load(url, context, next) { writeSync(2, url + '\\n'); return next(url, context); }`;
  writeFileSync(
    hook,
    `import { register } from 'node:module'; register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(load)}`)});`,
  );
  const file = configFile((await startSidecar()).input);
  const { status, stderr } = await run(process.execPath, ['--import', hook, BIN, 'share', 'list', '-c', file]);
  expect(status).toBe(0);
  const packages = new Set([...stderr.matchAll(/node_modules\/([^/]+)\//g)].map(([, name]) => name));
  expect([...packages].sort()).toEqual(['commander', 'fastest-levenshtein', 'yaml']);
});

test('the manual has every command and every route', async () => {
  const commands = [...(await cli('--help')).stdout.split('Commands:')[1].matchAll(/^ {2}(?!help)(\w+)/gm)];
  expect(commands.length).toBeGreaterThan(10);
  for (const [, name] of commands) expect(doc('commands.md')).toMatch(new RegExp(`\`${name}[ \`]`));
  for (const { method, path } of ROUTES)
    expect(doc('api.md')).toContain(`\`${method} ${path.replace(/:(\w+)/, '{$1}')}\``);
});

test('a cell can neither steer the terminal nor fake a row', () => {
  const rows = [{ name: 'a\x1b]0;x\x07\nb\u202e', state: 'pending' }];
  expect(table(rows, { NAME: (row) => row.name, EMPTY: () => '', STATE: (row) => row.state }, '')).toEqual([
    `${'NAME'.padEnd(30)}  STATE`,
    'a\\u001b]0;x\\u0007\\u000ab\\u202e  pending',
  ]);
});

test('the progress bar has bytes, rate and time left', () => {
  const job = { state: 'running', listed: true, filesDone: 1, filesTotal: 3, bytesDone: 2 ** 28, bytesTotal: 2 ** 30 };
  expect(progressLine({ ...job, bytesPerSecond: 12 * 2 ** 20, secondsLeft: 64 })).toBe(
    '[####------------]  256 MiB/1.0 GiB  12 MiB/s  1 min left  1/3 files',
  );
  expect(
    progressLine({ ...job, state: 'queued', listed: false, filesDone: 0, filesTotal: 0, bytesDone: 0, bytesTotal: 0 }),
  ).toBe('[----------------]  0 B/0 B+  0/0+ files  queued');
});
