import { text } from 'node:stream/consumers';
import type { Command } from 'commander';
import { readTextFile } from '../config/scalars.ts';
import type { SshKeyJson } from '../http/api/accounts.ts';
import { messageOf } from '../lib/errors.ts';
import { at, callApi, type UserOptions, userCommand } from './client.ts';
import { type Columns, report, table } from './output.ts';
import { UsageError } from './usage-error.ts';
import { formatTime } from './when.ts';

const COLUMNS: Columns<SshKeyJson> = {
  ID: (key) => key.id,
  FINGERPRINT: (key) => key.fingerprint,
  COMMENT: (key) => key.comment,
  ADDED: (key) => formatTime(key.createdAt),
};

async function keyFrom(typed: string): Promise<string> {
  if (typed === '-') return text(process.stdin);
  if (/(^|\s)AAAA\S{16}|PRIVATE KEY/.test(typed)) return typed;
  try {
    return readTextFile(typed);
  } catch (error) {
    throw new UsageError(`${typed} ${messageOf(error)}`, 'Give a .pub file, or the line that is in it.');
  }
}

async function add(words: string[], options: UserOptions): Promise<void> {
  const publicKey = await keyFrom(words.join(' '));
  if (/PRIVATE KEY-----|^PuTTY-User-Key/.test(publicKey)) {
    throw new UsageError('That is a private key, and it was not sent anywhere.', 'Give the .pub file beside it.');
  }
  const key = await callApi<SshKeyJson>(options, 'POST', '/ssh-keys', { publicKey });
  report(options, key, `Added ${key.fingerprint}. SSH shares that arrive from now on will take it.`);
}

export function defineKeys(command: Command): void {
  userCommand(command, 'add <key...>', 'Add a public key: a .pub file, its line, or - for standard input').action(add);

  userCommand(command, 'list', 'List public keys').action(async (options: UserOptions) => {
    const keys = await callApi<SshKeyJson[]>(options, 'GET', '/ssh-keys');
    report(options, keys, table(keys, COLUMNS, 'No keys. Add one with `ocm-sidecar user key add`.'));
  });

  userCommand(command, 'remove <id>', 'Remove a key, by its id or fingerprint').action(
    async (id: string, options: UserOptions) => {
      const result = await callApi(options, 'DELETE', at`/ssh-keys/${id}`);
      report(options, result, 'Removed the key. Peers keep it for the shares that they have already sent.');
    },
  );
}
