import { execFile } from 'node:child_process';
import { chmodSync, existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { expect, onTestFinished, test, vi } from 'vitest';
import { stringify } from 'yaml';
import { startApp } from '../../src/app.ts';
import { Questions } from '../../src/cli/questions.ts';
import { loadConfig } from '../../src/config/load.ts';
import { cleanUpLater, scratchFolder } from '../support/cleanup.ts';
import { freePort } from '../support/ports.ts';
import { basic, startSidecar } from '../support/sidecar.ts';
import { BIN, run } from '../support/spawn.ts';

/** Runs `init` in a new folder, with `answers` on its standard input. */
function init(flags, answers = [], folder = scratchFolder()) {
  return new Promise((resolve) => {
    const child = execFile(
      process.execPath,
      [BIN, 'init', ...flags],
      { cwd: folder, env: {} },
      (error, stdout, stderr) =>
        resolve({ status: error?.code ?? 0, stdout, stderr, folder, file: join(folder, 'ocm-sidecar.yaml') }),
    );
    child.stdin.end(answers.map((answer) => `${answer}\n`).join(''));
  });
}

async function doctor(file) {
  const { status, stdout } = await run(process.execPath, [BIN, 'doctor', '-c', file, '--json']);
  const { findings } = JSON.parse(stdout);
  for (const finding of findings) if (finding.status !== 'ok') expect(finding.fix).toBeTruthy();
  return {
    status,
    ...Object.fromEntries(findings.map(({ check, status, message }) => [check, `${status}: ${message}`])),
  };
}

const starting = (text) => expect.stringMatching(new RegExp(`^${text}`));

test('three answers give a sidecar that starts, signs its user in, and passes `doctor`', async () => {
  const url = `http://127.0.0.1:${await freePort()}`;
  const { status, stdout, file, folder } = await init([], ['./files', '', 'alice', url]);
  expect([status, stdout]).toEqual([0, expect.stringContaining(`${url} leads to`)]);
  expect(statSync(file).mode & 0o777).toBe(0o600);
  expect(await doctor(file)).toMatchObject({ status: 1, database: starting('warning'), sidecar: starting('failed') });
  expect(existsSync(join(folder, 'data'))).toBe(false);

  const config = loadConfig(file);
  const app = await startApp(config, { logSink: { write() {} } });
  cleanUpLater(() => app.stop({ drainSeconds: 0 }));
  const headers = { authorization: basic('alice', config.users.alice.password) };
  expect((await fetch(`${url}/ocm/api/v1/inbox`, { headers })).status).toBe(200);
  expect(await doctor(file)).toEqual({
    status: 0,
    store: starting('ok'),
    watch: starting('ok'),
    database: starting('ok'),
    'master key': starting('ok'),
    sidecar: starting('ok'),
    'signing keys': starting('ok'),
    'public URL': starting('ok'),
    certificate: starting('warning: .*plain http'),
  });

  const before = readFileSync(file, 'utf8');
  expect(await init([], [], folder)).toMatchObject({ status: 2, stderr: expect.stringContaining('--force') });
  expect(readFileSync(file, 'utf8')).toBe(before);
});

test('a password is written so that it reads back as typed', async () => {
  const password = ` 012345 #$\{HOME} $$\{x}: 'a' "b"`;
  const flags = ['--store-url', 'http://127.0.0.1:1/dav/', '--public-url', 'files.example.org', '--no-checks'];
  const { file, stdout, stderr } = await init(flags, ['ocm', password]);
  expect(loadConfig(file)).toMatchObject({
    publicUrl: 'https://files.example.org',
    store: { username: 'ocm', password },
  });
  expect(stdout + stderr).not.toContain('012345');
});

test('nothing is written for a missing answer, a bad value or a store that is down', async () => {
  const local = `http://127.0.0.1:${await freePort()}`;
  const store = [
    '--store-url',
    `http://127.0.0.1:${await freePort()}/`,
    '--store-username',
    'a',
    '--store-password',
    'b',
  ];
  const results = await Promise.all([
    init(store),
    init([...store, '--public-url', `${local}/sub`]),
    init([...store, '--public-url', local]),
  ]);
  expect(results).toMatchObject([
    { status: 2, stderr: expect.stringContaining('--public-url') },
    { status: 2, stderr: expect.stringContaining('publicUrl: must have no path') },
    { status: 1, stdout: expect.stringMatching(/FAILED +store: http\S+ cannot be used: .*ECONNREFUSED/) },
  ]);
  expect(results.filter(({ file }) => existsSync(file))).toEqual([]);
});

test.each([
  [['files', 'ocm', 'secret'], /must be an http\(s\):\/\/ URL.*or a folder that starts with/],
  [['./files', 'a/b', 'secret'], /must be a user name/],
  [['./files', 'alice', 'http://127.0.0.1:1/ocm', 'secret'], /must have no path/],
])('a bad answer from a pipe ends the questions at once: %j', async (answers, message) => {
  const { status, stderr, file } = await init([], answers);
  expect([status, stderr, existsSync(file)]).toEqual([2, expect.stringMatching(message), false]);
  expect(stderr).not.toMatch(/Its password|secret/);
});

test('at a terminal, a bad answer is explained and asked for again', async () => {
  const stdin = Object.assign(new PassThrough(), { isTTY: true });
  stdin.write('bad\ngood\n');
  vi.spyOn(process, 'stdin', 'get').mockReturnValue(stdin);
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  onTestFinished(() => vi.restoreAllMocks());
  const questions = new Questions();
  const faultOf = (answer) => (answer === 'good' ? undefined : 'must be good');
  expect(await questions.ask('Well', '--well', { faultOf })).toBe('good');
  questions.close();
  expect(write).toHaveBeenCalledWith('That must be good.\n');
});

test('`doctor` finds a public URL that leads elsewhere, a readable key file and a wrong master key', async () => {
  const other = await startSidecar();
  const sidecar = await startSidecar({ users: ['alice'], config: { publicUrl: other.url } });
  const file = join(sidecar.folder, 'ocm-sidecar.yaml');
  writeFileSync(file, stringify(sidecar.input));
  chmodSync(join(sidecar.input.dataDir, 'master.key'), 0o644);
  expect(await doctor(file)).toMatchObject({
    status: 1,
    'public URL': starting('failed: .*another server'),
    'master key': starting('warning: Other accounts'),
  });

  writeFileSync(file, stringify({ ...sidecar.input, masterKey: 'k'.repeat(32) }));
  expect(await doctor(file)).toMatchObject({ status: 1, database: starting('failed: .*another master key') });
});
