import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { sshCommands } from '../../../src/sharing/inbox/ssh-commands.ts';

test.each([
  ['k3@files.example.org:2222/', 'sftp -P 2222 k3@files.example.org:/'],
  ['ann@files.example.org:/data/set-1', 'sftp -P 22 ann@files.example.org:/data/set-1'],
  ['ann@[2001:db8::1]:2222/a', "sftp -P 2222 'ann@[2001:db8::1]:/a'"],
])('%s', (uri, sftp) => {
  expect(sshCommands(uri).sftp).toBe(sftp);
});

test('sshfs gets a folder to mount on', () => {
  expect(sshCommands('k3@a.example:2222/').sshfs).toBe('mkdir -p share && sshfs -p 2222 k3@a.example:/ share');
});

test('a shell hands any path to sftp as one word', () => {
  const path = `/it's "a" $(echo x) \`echo y\`; & | * ! # é`;
  const script = `sftp() { printf '%s\\n' "$@"; }; ${sshCommands(`ann@a.example:22${path}`).sftp}`;
  expect(execFileSync('sh', ['-c', script], { encoding: 'utf8' })).toBe(`-P\n22\nann@a.example:${path}\n`);
});

test.each([
  '-oProxyCommand=x@a.example:22/',
  'ann@-oProxyCommand=x:22/',
  '$(x)@a.example:22/',
  'ann@a`x`.example:22/',
  'ann@a.example:0/',
  'ann@a.example:65536/',
  'ann@[1]:22/',
  'ann@a.example:22/a\nb',
  'ann@a.example:22/\u001b[2J',
  'ann@a.example:22/\u202egnp',
  "ann@a.example:22/\\'",
  'a.example:22/',
])('no command is offered for %j', (uri) => {
  expect(sshCommands(uri)).toBeUndefined();
});
