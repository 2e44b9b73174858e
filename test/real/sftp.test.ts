import { randomBytes } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { sshCommands } from '../../src/sharing/inbox/ssh-commands.ts';
import { bob, shareWithBob } from '../sharing/received/pair.ts';
import { cleanUpLater, scratchFolder } from '../support/cleanup.ts';
import { freePort } from '../support/ports.ts';
import { startSidecar } from '../support/sidecar.ts';
import { writeFiles } from '../support/site.ts';
import { run } from '../support/spawn.ts';
import { required, STORE_KINDS, startStore } from '../support/stores.ts';

const KEY_TYPES = ['ed25519', 'ecdsa', 'rsa'];
const BIG = randomBytes(5_000_000);
const local = scratchFolder();
let b = null;

/** None of the user's own configuration, keys or agent. */
const optionsFor = (key = 'ed25519') => [
  ...['-F', '/dev/null', '-i', join(local, key), '-o', 'IdentitiesOnly=yes', '-o', 'IdentityAgent=none'],
  ...['-o', 'BatchMode=yes', '-o', 'StrictHostKeyChecking=accept-new', '-o', `UserKnownHostsFile=${local}/hosts`],
];

beforeAll(async () => {
  required('/usr/bin/sftp', 'openssh-client');
  b = await startSidecar({ users: ['bob'] });
  for (const name of [...KEY_TYPES, 'stranger']) {
    await run('ssh-keygen', ['-q', '-t', name === 'stranger' ? 'ed25519' : name, '-N', '', '-f', join(local, name)]);
    if (name !== 'stranger') await b.app.users.sshKeys.add(bob, readFileSync(join(local, `${name}.pub`), 'utf8'));
  }
  writeFiles(local, { 'big.bin': BIG, 'short.txt': 'short', 'tree/a/b.txt': 'b' });
});

async function sharesOn(kind) {
  const files = {
    'alice/proj/a b.txt': 'hello',
    'alice/proj/big.bin': BIG,
    'alice/ro/f': 'old',
    'alice/secret.txt': 'private',
  };
  const store = await startStore(kind, { files });
  cleanUpLater(store.stop);
  const port = await freePort();
  const a = await startSidecar({ config: { store: store.config, sftp: { listen: `127.0.0.1:${port}` } } });
  const client = ({ sshUri, sent }) => ({
    sshUri,
    revoke: () => a.app.sharing.sent.revoke(sent.id, 'alice'),
    at: (path) => `${sshUri.split(':')[0]}:${path}`,
    scp: (...args) => run('scp', [...optionsFor(), '-P', String(port), ...args], { cwd: local }),
    ssh: (...args) => run('ssh', [...optionsFor(), '-n', '-p', String(port), sshUri.split(':')[0], ...args]),
    sftp(commands, key) {
      writeFileSync(join(local, 'batch'), commands.join('\n'));
      // The very command that the recipient is shown.
      const command = sshCommands(sshUri).sftp.replace('sftp', 'sftp "$@"');
      return run('sh', ['-c', command, 'sh', ...optionsFor(key), '-b', 'batch'], { cwd: local });
    },
  });
  return {
    disk: (path) => join(store.directory, 'alice', path),
    writable: client(await shareWithBob(a, b, 'proj', { protocols: ['ssh'], write: true })),
    readOnly: client(await shareWithBob(a, b, 'ro', { protocols: ['ssh'] })),
  };
}

async function succeeds(running) {
  const { status, stdout, stderr } = await running;
  expect(status, stderr).toBe(0);
  return stdout;
}

test.each(STORE_KINDS)('sftp and scp list, download, upload, rename and delete on %s', async (kind) => {
  const { disk, writable } = await sharesOn(kind);
  const { sftp, scp, at } = writable;
  const listing = await succeeds(
    sftp([
      'ls -l',
      `get big.bin got-${kind}`,
      'mkdir in',
      'cd in',
      'put -p big.bin',
      'cd ..',
      'rename in/big.bin moved.bin',
      'rmdir in',
      'rm "a b.txt"',
    ]),
  );
  expect(listing).toMatch(/^-rw-r--r-- .* 5 .* a b\.txt$/m);
  expect(readFileSync(join(local, `got-${kind}`)).equals(BIG)).toBe(true);
  expect(readFileSync(disk('proj/moved.bin')).equals(BIG)).toBe(true);

  // scp opens a file without truncating it, and cuts it to length afterwards.
  await succeeds(scp('short.txt', at('moved.bin')));
  await succeeds(scp('-r', 'tree', at('')));
  await succeeds(scp('-r', at('tree'), `tree-${kind}`));
  expect(readFileSync(disk('proj/moved.bin'), 'utf8')).toBe('short');
  expect(readFileSync(join(local, `tree-${kind}/a/b.txt`), 'utf8')).toBe('b');
  expect(
    readdirSync(disk('proj'))
      .filter((name) => name !== '.DAV')
      .sort(),
  ).toEqual(['big.bin', 'moved.bin', 'tree']);
});

describe('on Apache', () => {
  let [disk, writable, readOnly] = [];
  beforeAll(async () => {
    ({ disk, writable, readOnly } = await sharesOn('apache'));
  });

  test.each(KEY_TYPES)('a registered %s key signs in', async (key) => {
    await succeeds(writable.sftp(['ls'], key));
  });

  test('another key does not', async () => {
    expect((await writable.sftp(['ls'], 'stranger')).stderr).toContain('Permission denied (publickey)');
  });

  test('transfers resume', async () => {
    writeFiles(local, { half: BIG.subarray(0, 1_234_567) });
    await succeeds(writable.sftp(['put half resumed', 'reput big.bin resumed', 'reget resumed half']));
    expect([disk('proj/resumed'), join(local, 'half')].map((file) => readFileSync(file).equals(BIG))).toEqual([
      true,
      true,
    ]);
  });

  test('transfers outlast new key exchanges', async () => {
    const { scp, at } = writable;
    await succeeds(scp('-o', 'RekeyLimit=256K', 'big.bin', at('rekeyed')));
    await succeeds(scp('-o', 'RekeyLimit=256K', at('rekeyed'), 'rekeyed'));
    expect(readFileSync(join(local, 'rekeyed')).equals(BIG)).toBe(true);
  });

  test('neither can leave the share', async () => {
    const { sftp, scp, ssh, at } = writable;
    expect(await succeeds(sftp(['cd ..', 'cd ../..', 'pwd', 'ls']))).not.toContain('secret');
    expect((await sftp(['get ../secret.txt stolen'])).stderr).toContain('not found');
    expect((await scp(at('../secret.txt'), 'stolen')).status).toBe(1);
    expect(existsSync(join(local, 'stolen'))).toBe(false);
    await succeeds(scp('short.txt', at('../out.txt')));
    expect([disk('out.txt'), disk('proj/out.txt')].map(existsSync)).toEqual([false, true]);
    expect((await ssh('true')).stderr).toContain('exec request failed');
  });

  test('neither can write to a read-only share', async () => {
    const { sftp, scp, at } = readOnly;
    await succeeds(scp(at('f'), 'read'));
    for (const command of ['put short.txt f', 'put short.txt', 'rm f', 'rename f g', 'mkdir d']) {
      expect((await sftp([command])).stderr, command).toContain('Permission denied');
    }
    expect((await scp('short.txt', at('f'))).stderr).toContain('Permission denied');
    expect([readdirSync(disk('ro')), readFileSync(disk('ro/f'), 'utf8')]).toEqual([['f'], 'old']);
  });

  test('a revoked share refuses the key', async () => {
    await readOnly.revoke();
    expect((await readOnly.sftp(['ls'])).stderr).toContain('Permission denied (publickey)');
  });
});
