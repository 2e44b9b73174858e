import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MAX_SSH_KEYS, readSshKey } from '../../src/users/ssh-keys.ts';
import { basic } from '../support/site.ts';
import { from, refusal, startUsers } from './fixture.ts';

/** Made by `ssh-keygen`, with the fingerprints that it prints. */
const KEYS = [
  [
    'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIKWTthJqc8lOAWaSlxZQ7iMMqwjwMVx0ww6Cp/9wHs3t alice@laptop',
    'SHA256:ou4JKNR2nC7EUH3P1qTyVwjrN/MF6MK92OWtxNeStfk',
  ],
  [
    'ecdsa-sha2-nistp384 AAAAE2VjZHNhLXNoYTItbmlzdHAzODQAAAAIbmlzdHAzODQAAABhBK27nwJdxZ/wLpqyTxeE1M8RbVe0JW3XhVRvNsr/kf5fgkkSV5cUQJ2oiuDnY50pcui6dYSEhy+DxMzh/3m113QniE6SmOXZ3uS3rRZ3s56/K4EqbI2k/no2zi/iHpvhQg== alice@laptop',
    'SHA256:aTReZck8gaYJZ9+F+3zLHEBX4zWOTnlsrvlXI3pOZAQ',
  ],
  [
    'ssh-rsa AAAAB3NzaC1yc2EAAAADAQABAAABAQDQVdN7zs4kS2iVydkwdmozIe3rjFxxeqrATre7VfuQayogu0c/zRM3sNTQ7Dikxc9afjO/pW/zUZKWSIgWOOXu3AvEUEPISRQIUn889uU2JpHomlXFMQ88kABz60A63VAaXR02uWozB+KLtfKPUKGr5mfhfbaX6RyNmz5XJMQJcV6LSowP8B/xno8BDTJ/uOkS/Mhew9p/JxKKT6MaKq1ny7jqCEaGq52ILbUUxzFcnqeA3/7JI2/RnL4Sa5ePS6gbnFivJTxWGa+JVUcKoxjl/yibebwIc6RjavuKKY8/r7uMuPiYgcCOiMXrnVjUH/ibfphYBpq5uEMYM6cT01I3 alice@laptop',
    'SHA256:35CSNHscBC4b6vSCq2yT1iq0BQ/Ed0PkGhzL+1cI8Pw',
  ],
];
const SHORT_RSA =
  'ssh-rsa AAAAB3NzaC1yc2EAAAADAQABAAAAgQDb7ULCathpZBVnz+JFV5lEQoBPx9aZFFmWtg7rnY9/ZLnAKzUlEt3r1CJbTOezGG7zyMcKQq2OOQL7mLtYz+quXHL6WKBZygnJeqya++su5d999M6BvJnRSniqYfFYO/1vLUvhPkRfmeglf1vZ04pMUeoHbu0wNJ1Zr+oa8T45tQ== alice@laptop';
const [[LINE, FINGERPRINT]] = KEYS;
const BLOB = Buffer.from(LINE.split(' ')[1], 'base64');

test.each(KEYS)('key %# reads as OpenSSH reads it', async (line, fingerprint) => {
  const publicKey = line.replace(' alice@laptop', '');
  expect(await readSshKey(`\uFEFF ${line}\r\n`)).toEqual({ publicKey, fingerprint, comment: 'alice@laptop' });
});

test.each([
  ['options', `command="id" ${LINE}`, /not one/],
  ['two lines', `${LINE}\n${LINE}`, /not one/],
  ['a private key', '-----BEGIN OPENSSH PRIVATE KEY-----', /private key/],
  ['a cut key', LINE.slice(0, 60), /damaged/],
  ['another type than it says', LINE.replace('ssh-ed25519', 'ssh-rsa'), /damaged/],
  ['a short RSA key', SHORT_RSA, /2048 bits/],
  ['endless text', `${LINE}${'x'.repeat(5000)}`, /longer/],
])('%s is refused with the reason', async (_name, line, reason) => {
  expect(await refusal(readSshKey(line))).toMatchObject({ status: 400, message: expect.stringMatching(reason) });
});

test('a damaged key is read or refused, and never crashes the reader', async () => {
  const property = fc.asyncProperty(fc.constantFrom(...KEYS), fc.nat(), fc.nat(255), async ([line], at, byte) => {
    const [type, encoded] = line.split(' ');
    const blob = Buffer.from(encoded, 'base64');
    blob[at % blob.length] = byte;
    const result = await readSshKey(`${type} ${blob.toString('base64')}`).catch((error) => error);
    expect(result.code ?? result.publicKey).toMatch(/^bad_ssh_key$|^[\w-]+ [\w+/=]+$/);
  });
  await fc.assert(property, { seed: 7, numRuns: 300 });
});

test('each user keeps a limited list of their own, without repeats', async () => {
  const { users, signIn } = await startUsers();
  const { identity } = await signIn('alice');
  const key = await users.sshKeys.add(identity, LINE);
  expect(await users.sshKeys.add(identity, LINE)).toEqual(key);
  expect([await users.sshKeys.list('alice'), await users.sshKeys.list('bob')]).toEqual([[key], []]);
  const another = () => `ssh-ed25519 ${Buffer.concat([BLOB.subarray(0, -32), randomBytes(32)]).toString('base64')}`;
  for (let i = 1; i < MAX_SSH_KEYS; i++) await users.sshKeys.add(identity, another());
  expect((await refusal(users.sshKeys.add(identity, another()))).code).toBe('too_many_ssh_keys');
  expect((await refusal(users.sshKeys.remove('bob', key.id))).status).toBe(404);
  await users.sshKeys.remove('alice', FINGERPRINT);
  expect(await users.sshKeys.list('alice')).not.toContainEqual(key);
});

test('with a second factor, a key takes an MFA sign-in or the operator', async () => {
  const { users, enrol } = await startUsers();
  const { identity } = (await enrol('alice')).signIn;
  const { password } = await users.appPasswords.create(identity, { label: 'mount', mfa: true });
  for (const header of [basic('alice'), basic('alice', password)]) {
    const weak = await users.authenticate(header, from(), 'received', 'GET');
    expect((await refusal(users.sshKeys.add(weak, LINE))).status).toBe(403);
  }
  await users.sshKeys.add(identity, LINE);
  await users.sshKeys.add(await users.identity('alice'), KEYS[1][0]);
  expect(await users.sshKeys.list('alice')).toHaveLength(2);
});
