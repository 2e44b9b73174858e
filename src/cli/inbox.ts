import type { Command } from 'commander';
import { pathFromText } from '../dav/path.ts';
import type { CopyJson } from '../http/api/copies.ts';
import type { ReceivedShareJson } from '../http/api/inbox.ts';
import { at, callApi, clientFor, type UserOptions, userCommand } from './client.ts';
import { followCopy } from './copy-progress.ts';
import { type Columns, facts, report, table } from './output.ts';
import { UsageError } from './usage-error.ts';
import { formatTime, parseEvery } from './when.ts';

const accessOf = (share: ReceivedShareJson): string =>
  ['read', share.write && 'write', share.reshare && 'reshare', share.requireMfa && 'mfa'].filter(Boolean).join(',');

function noteOn(share: ReceivedShareJson): string | undefined {
  if (share.notOpenedSince) return `has not opened since ${formatTime(share.notOpenedSince)}`;
  if (share.state !== 'pending') return share.reason;
  return [!share.signed && 'not signed', !share.fromContact && 'not from a contact'].filter(Boolean).join(', ');
}

const COLUMNS: Columns<ReceivedShareJson> = {
  ID: (share) => share.id,
  NAME: (share) => share.name,
  FOLDER: (share) => (share.folder === share.name ? undefined : share.folder),
  FROM: (share) => share.sender,
  GROUP: (share) => share.group,
  ACCESS: accessOf,
  PROTOCOLS: (share) => share.protocols.join(','),
  STATE: (share) => share.state,
  EXPIRES: (share) => formatTime(share.expiresAt),
  NOTE: noteOn,
};

function waysIn(share: ReceivedShareJson, publicUrl: string): Record<string, string | undefined> {
  if (share.state !== 'accepted') return {};
  const offers = (...names: string[]): boolean => share.protocols.some((protocol) => names.includes(protocol));
  return {
    WebDAV: offers('webdav', 'datatx') ? publicUrl + share.path : undefined,
    'Web app': offers('webapp') ? `open it at ${publicUrl}/ocm/ui/` : undefined,
    SFTP: share.ssh?.sftp,
    Mount: share.ssh?.sshfs,
  };
}

async function list(options: UserOptions): Promise<void> {
  const shares = await callApi<ReceivedShareJson[]>(options, 'GET', '/inbox');
  const commands = shares.flatMap(({ name, ssh }) => (ssh ? ['', `${name}:`, `  ${ssh.sftp}`, `  ${ssh.sshfs}`] : []));
  report(options, shares, [...table(shares, COLUMNS, `Nothing has been shared with ${options.user}.`), ...commands]);
}

async function show(id: string, options: UserOptions): Promise<void> {
  const client = await clientFor(options);
  const share = await client.call<ReceivedShareJson>('GET', at`/inbox/${id}`);
  const lines = facts({
    Id: share.id,
    Name: share.name,
    Description: share.description,
    From: share.senderName ? `${share.sender} (${share.senderName})` : share.sender,
    Group: share.group,
    Access: accessOf(share),
    Protocols: share.protocols.join(', '),
    State: share.state,
    Note: noteOn(share),
    Expires: formatTime(share.expiresAt),
    ...waysIn(share, client.config.publicUrl),
  });
  report(options, share, lines);
}

async function accept(id: string, options: UserOptions): Promise<void> {
  const client = await clientFor(options);
  const share = await client.call<ReceivedShareJson>('POST', at`/inbox/${id}/accept`);
  const ways = facts(waysIn(share, client.config.publicUrl));
  report(options, share, [`Accepted "${share.name}" from ${share.sender}.`, ...ways]);
}

async function copy(
  shareId: string,
  destination: string,
  options: UserOptions & { overwrite?: boolean; detach?: boolean; mirror?: boolean; every?: string; delete?: boolean },
): Promise<void> {
  // Validate the path first, so that a bad one fails before the share is accepted below.
  pathFromText(destination);
  const { overwrite, mirror, every } = options;
  if (!mirror && (every !== undefined || options.delete)) throw new UsageError('--every and --delete need --mirror.');
  const everySeconds = every === undefined ? undefined : parseEvery(every);
  const client = await clientFor(options);
  const { state } = await client.call<ReceivedShareJson>('GET', at`/inbox/${shareId}`);
  if (state === 'pending') await client.call('POST', at`/inbox/${shareId}/accept`);
  const job = await client.call<CopyJson>('POST', '/copies', {
    shareId,
    destination,
    overwrite,
    mirror,
    everySeconds,
    delete: options.delete,
  });
  await followCopy(client, job, options, { cancelOnInterrupt: !mirror });
}

export function define(command: Command): void {
  userCommand(command, 'list', 'List received shares, newest first').action(list);
  userCommand(command, 'show <id>', 'Show one received share, and the ways to open it').action(show);
  userCommand(command, 'accept <id>', 'Accept a share, so that it appears under /ocm/received/').action(accept);

  userCommand(command, 'decline <id>', 'Decline a share, or drop an accepted one').action(
    async (id: string, options: UserOptions) => {
      const share = await callApi<ReceivedShareJson>(options, 'POST', at`/inbox/${id}/decline`);
      report(options, share, `"${share.name}" from ${share.sender} is ${share.state}.`);
    },
  );

  userCommand(command, 'rename <id> <name>', 'Give a share another name under /ocm/received/').action(
    async (id: string, name: string, options: UserOptions) => {
      const share = await callApi<ReceivedShareJson>(options, 'POST', at`/inbox/${id}/rename`, { name });
      report(options, share, `"${share.name}" from ${share.sender} is now at ${share.path}.`);
    },
  );

  userCommand(
    command,
    'copy <id> <destination>',
    "Copy a share's content into a folder of the user's home, accepting it if need be",
  )
    .option('--overwrite', 'replace files that exist')
    .option('--mirror', 'remember what was fetched, so that later runs fetch only what has changed')
    .option('--every <time>', 'run the mirror again this often, such as 1h')
    .option('--delete', 'let the mirror move what the sender removed to the trash')
    .option('--detach', 'return at once, and leave the copy running')
    .action(copy);

  userCommand(command, 'reshare <id> <address>', "Ask the owner's server to share it with somebody else too")
    .option('--write', 'ask for write access as well')
    .action(async (id: string, shareWith: string, options: UserOptions & { write?: boolean }) => {
      const fields = { shareWith, write: options.write };
      const result = await callApi<{ state: string }>(options, 'POST', at`/inbox/${id}/reshare`, fields);
      report(options, result, `The request to share it with ${shareWith} is ${result.state}.`);
    });
}
