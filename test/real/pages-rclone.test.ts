import { execFile, spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { open, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { beforeAll, expect, test, vi } from 'vitest';
import { must } from '../http/api/client.ts';
import { scratchFolder } from '../support/cleanup.ts';
import { signedIn } from '../support/page-client.ts';
import { basic, passwordOf, startSidecar } from '../support/sidecar.ts';

const FOLDER = "Ann's $plans";
const ENTITIES = { amp: '&', lt: '<', gt: '>', quot: '"', '#39': "'" };
let north, south, bob, shell;

beforeAll(async () => {
  north = await startSidecar({
    users: ['alice'],
    files: { [`alice/${FOLDER}/a.txt`]: 'plan a', 'alice/-one file.txt': 'alone' },
  });
  south = await startSidecar({ users: ['bob'], files: { 'bob/own.txt': 'his own' } });
  bob = await signedIn(south, 'bob');
  const cwd = scratchFolder();
  shell = { cwd, env: { PATH: process.env.PATH, HOME: cwd } };
});

const commandsIn = ({ html }) =>
  [...html.matchAll(/<code>([^<]*rclone [^<]*)</g)].map(([, code]) =>
    code.replace(/&(\w+|#39);/g, (_, name) => ENTITIES[name]),
  );
const run = (command) => promisify(execFile)('sh', ['-c', command], shell);

async function receive(path) {
  await must(north, basic('alice'), 'POST', '/shares', { path, shareWith: `bob@${south.host}`, write: true });
  const [{ id }] = await must(south, basic('bob'), 'GET', '/inbox');
  await bob.submit(`inbox/${id}/accept`);
  return id;
}

/** Runs a mount command until `use` is done with `file` in it. False on a machine that allows no FUSE mounts. */
async function whileMounted(command, file, use) {
  const mount = spawn('sh', ['-c', command], { ...shell, detached: true, stdio: ['ignore', 'ignore', 'pipe'] });
  const errors = text(mount.stderr);
  const path = join(shell.cwd, file);
  try {
    await vi.waitFor(() => mount.exitCode ?? readFile(path), 30_000);
    if (mount.exitCode === null) return await use(path).then(() => true);
    expect(await errors).toMatch(/failed to mount FUSE/);
    return false;
  } finally {
    if (mount.exitCode === null) process.kill(-mount.pid);
    await errors;
  }
}

test('the commands of a shared folder mount it, so that a file can be changed in place', async () => {
  const id = await receive(FOLDER);
  const made = await bob.submit('settings/app-passwords', { label: 'rclone', password: passwordOf('bob') });
  const [setUp, mount] = commandsIn(await bob.open(`inbox/${id}`));
  await run(setUp.replace('YOUR_PASSWORD', /ocmapp_\w{32}/.exec(made.text)[0]));
  const mounted = await whileMounted(mount, `${FOLDER}/a.txt`, async (path) => {
    const file = await open(path, 'r+');
    await file.write('b', 5);
    await file.close();
    await vi.waitFor(
      () => expect(readFileSync(join(north.files, 'alice', FOLDER, 'a.txt'), 'utf8')).toBe('plan b'),
      30_000,
    );
  });
  const source = /rclone mount ('.*') '\./.exec(mount)[1];
  expect((await run(`rclone cat ${source}`)).stdout).toBe(mounted ? 'plan b' : 'plan a');
});

test('those of a single file fetch it', async () => {
  const [setUp, fetchIt] = commandsIn(await bob.open(`inbox/${await receive('-one file.txt')}`));
  await run(`${setUp.replace('YOUR_PASSWORD', passwordOf('bob'))} && ${fetchIt}`);
  expect(readFileSync(join(shell.cwd, '-one file.txt'), 'utf8')).toBe('alone');
});

test('those beside a new app password need no editing, and replace no other remote', async () => {
  const made = await bob.submit('settings/app-passwords', {
    label: 'laptop',
    scope: 'files',
    password: passwordOf('bob'),
  });
  const [setUp] = commandsIn(made);
  await run(setUp);
  await run(commandsIn(await (await signedIn(north, 'alice')).open('files'))[0]);
  expect((await run('rclone listremotes')).stdout.trim().split('\n')).toHaveLength(3);
  expect((await run(`rclone cat ${setUp.split(' ')[3]}:home/own.txt`)).stdout).toBe('his own');
});
