import { type Command, InvalidArgumentError, Option } from 'commander';
import { MAX_PAGE } from '../http/api/route.ts';
import type { RefusalJson, SentShareJson } from '../http/api/shares.ts';
import { parseByteSize } from '../lib/byte-size.ts';
import { SHARE_PROTOCOLS } from '../sharing/sent/types.ts';
import { formatBytes } from '../web/view/format.ts';
import { type ApiClient, at, callApi, clientFor, optionalUser, requiredUser, type UserOptions } from './client.ts';
import { type Columns, facts, report, table } from './output.ts';
import { defineUndo } from './share-undo.ts';
import { UsageError } from './usage-error.ts';
import { formatTime, parseWhen } from './when.ts';

interface ShareOptions extends UserOptions {
  readonly space?: string;
  readonly path?: string;
  readonly write?: boolean;
  readonly readOnly?: boolean;
  readonly reshare?: boolean;
  readonly viewOnly?: boolean;
  readonly requireMfa?: boolean;
  readonly group?: boolean;
  readonly federation?: string;
  readonly protocol?: string[];
  readonly expires?: string;
  readonly quota?: string;
  readonly description?: string;
}

const WHEN = 'when it ends: 12h, 7d, "2 weeks", tomorrow, 2031-05-31, 2031-05-31T17:00, or never';

const QUOTA = 'how much the recipient may add, their trash included: 500M, 10G, or none';

function parseQuota(typed: string): number | null {
  const bytes = /^none$/i.test(typed.trim()) ? null : parseByteSize(typed);
  if (bytes === undefined)
    throw new UsageError(`"${typed}" is not a size.`, 'Write it like 500M, 10G or 1.5TB, or none.');
  return bytes;
}

function addProtocols(typed: string, earlier: string[] = []): string[] {
  const names = typed.split(',').map((name) => name.trim().toLowerCase());
  if (names.every((name) => SHARE_PROTOCOLS.some((known) => known === name)))
    return [...new Set([...earlier, ...names])];
  throw new InvalidArgumentError(`The protocols are ${SHARE_PROTOCOLS.join(', ')}.`);
}

function accessOf(share: SentShareJson): string {
  const rights = [share.viewOnly ? 'view' : 'read', share.write && 'write', share.reshare && 'reshare'];
  return [...rights, share.requireMfa && 'mfa'].filter(Boolean).join(',');
}

const HOLDS = {
  restore: 'Held after a restore, until the operator confirms it.',
  missing:
    'Held, since what was shared went missing or was replaced. Use `share confirm`, `update --path` or `revoke`.',
  orphaned: 'Held, since its maker has left the project folder. A member can confirm or revoke it.',
};

function pathOf({ space, path }: SentShareJson): string {
  return space === undefined ? path : `${space}:${path}`;
}

function noteOn({ heldFor, reason }: SentShareJson): string | undefined {
  return heldFor ? HOLDS[heldFor] : reason;
}

const COLUMNS: Columns<SentShareJson> = {
  ID: (share) => share.id,
  USER: (share) => share.user,
  PATH: pathOf,
  WITH: (share) => (share.shareType === 'group' ? `${share.shareWith} (group)` : share.shareWith),
  ACCESS: accessOf,
  STATE: (share) => (share.held ? `${share.state} (held)` : share.state),
  EXPIRES: (share) => formatTime(share.expiresAt),
  NOTE: noteOn,
};

function details(share: SentShareJson): string[] {
  return facts({
    Id: share.id,
    Owner: share.user,
    Path: pathOf(share),
    With: COLUMNS.WITH?.(share),
    Access: accessOf(share),
    Protocols: share.protocols.join(', '),
    State: COLUMNS.STATE?.(share),
    Note: noteOn(share),
    Quota: share.quota === undefined ? '' : `${formatBytes(share.quotaUsed ?? 0)} of ${formatBytes(share.quota)} used`,
    Expires: formatTime(share.expiresAt),
    'Last used': formatTime(share.lastUsedAt),
  });
}

async function allShares(client: ApiClient, filter: object): Promise<SentShareJson[]> {
  // Collect by id, because a share that is made meanwhile shifts the pages, and one would be listed twice.
  const shares = new Map<string, SentShareJson>();
  for (let offset = 0; ; offset += MAX_PAGE) {
    const page = await client.call<SentShareJson[]>('GET', '/shares', { ...filter, offset });
    for (const share of page) shares.set(share.id, share);
    if (page.length < MAX_PAGE) return [...shares.values()];
  }
}

async function createMany(route: string, fields: Record<string, unknown>, options: ShareOptions): Promise<void> {
  const results = await callApi<(SentShareJson | RefusalJson)[]>(options, 'POST', route, fields);
  const columns: Columns<SentShareJson | RefusalJson> = {
    WITH: (each) => each.shareWith,
    STATE: (each) => each.state,
    ID: (each) => ('id' in each ? each.id : undefined),
    NOTE: (each) => ('error' in each ? [each.error.message, each.error.hint].join(' ').trim() : noteOn(each)),
  };
  report(options, results, table(results, columns, 'Nothing was shared.'));
  if (results.some((each) => 'error' in each)) process.exitCode = 1;
}

async function create(path: string, addresses: string[], options: ShareOptions): Promise<void> {
  const { space, write, reshare, viewOnly, requireMfa, group, description, protocol: protocols, expires } = options;
  const quota = parseQuota(options.quota ?? 'none') ?? undefined;
  const expiresAt = parseWhen(expires ?? 'never') ?? undefined;
  const fields = { path, space, write, reshare, viewOnly, requireMfa, group, description, protocols, expiresAt, quota };
  const { federation } = options;
  if (federation !== undefined) {
    if (addresses.length > 1) throw new UsageError('With --federation, give the name of one group.');
    return createMany('/shares/federation', { ...fields, shareWith: addresses[0], federation }, options);
  }
  if (addresses.length > 1) return createMany('/shares/batch', { ...fields, shareWith: addresses }, options);
  const share = await callApi<SentShareJson>(options, 'POST', '/shares', { ...fields, shareWith: addresses[0] });
  const outcome = share.held
    ? `${share.path} is already shared with ${share.shareWith}, but that share is held and does not open.`
    : share.state === 'queued'
      ? `${share.peer} cannot take the share now. It is queued, and will be sent when it can: see \`ocm-sidecar outbox list\`.`
      : `Shared ${share.path} with ${share.shareWith}.`;
  report(options, share, [outcome, '', ...details(share)]);
}

async function update(id: string, options: ShareOptions): Promise<void> {
  const changes = {
    path: options.path,
    write: options.readOnly ? false : options.write,
    reshare: options.reshare,
    quota: options.quota === undefined ? undefined : parseQuota(options.quota),
    expiresAt: options.expires === undefined ? undefined : parseWhen(options.expires),
  };
  if (Object.values(changes).every((change) => change === undefined)) {
    throw new UsageError(
      'Say what to change.',
      'Add --write, --read-only, --reshare, --no-reshare, --expires WHEN, --quota SIZE or --path PATH.',
    );
  }
  const share = await callApi<SentShareJson>(options, 'PATCH', at`/shares/${id}`, changes);
  report(options, share, ['Updated the share.', '', ...details(share)]);
}

/** Confirms shares by id. A hold after a restore needs the operator's route. The owner may end any other hold. */
async function confirmEach(client: ApiClient, ids: string[], user?: string): Promise<{ released: number }> {
  const held: SentShareJson[] = [];
  // Look up every id first, so that a mistyped one fails before any share is released.
  for (const id of new Set(ids)) held.push(await client.call<SentShareJson>('GET', at`/shares/${id}`));
  const restored = held.filter(({ heldFor }) => heldFor === 'restore' && user === undefined);
  if (restored.length > 0) await client.call('POST', '/shares/confirm', { ids: restored.map(({ id }) => id) });
  let released = restored.length;
  for (const { id } of held.filter((share) => share.held && !restored.includes(share)))
    if (!(await client.call<SentShareJson>('POST', at`/shares/${id}/confirm`)).held) released++;
  return { released };
}

async function confirm(ids: string[], options: UserOptions & { all?: boolean }): Promise<void> {
  if (options.all && ids.length > 0) throw new UsageError('Give either ids or --all.');
  const client = await clientFor(options);
  if (options.all && options.user !== undefined) throw new UsageError('With --user, give the ids of the shares.');
  if (options.all || ids.length > 0) {
    const result = options.all
      ? await client.call<{ released: number }>('POST', '/shares/confirm', { ids: 'all' })
      : await confirmEach(client, ids, options.user);
    const left = options.all ? (await allShares(client, { held: true, live: true })).length : 0;
    const others = left > 0 ? [`Held for another reason: ${left}. \`ocm-sidecar share confirm\` lists them.`] : [];
    return report(options, result, [`Shares that open again: ${result.released}.`, ...others]);
  }
  const held = await allShares(client, { held: true, live: true });
  const advice = held.some(({ heldFor }) => heldFor === 'restore')
    ? [
        '',
        'These answer 503 since the restore. Revoke those that were revoked after the backup was made,',
        'then release the rest with `ocm-sidecar share confirm --all`, or some by id.',
      ]
    : [];
  report(options, held, [...table(held, COLUMNS, 'No share is held.'), ...advice]);
}

export function define(command: Command): void {
  command
    .command('create')
    .description('Share a file or a folder, read-only unless --write is given')
    .argument('<path>', "below the user's home, or below --space")
    .argument('<address...>', "each recipient: user@host, or a contact's name or e-mail address")
    .addOption(requiredUser())
    .option('--space <name>', 'share from this project folder')
    .option('--write', 'let the recipient change the files')
    .option('--expires <when>', WHEN)
    .option('--quota <size>', QUOTA)
    .option('--group', 'the address names a group')
    .option('--federation <name>', "share with a group on each of this federation's servers: give the group's name")
    .option('--protocol <name>', `${SHARE_PROTOCOLS.join(', ')}; repeat it for several (default: webdav)`, addProtocols)
    .option('--reshare', 'let the recipient ask for it to be shared on')
    .option('--require-mfa', 'open only after a second factor')
    .addOption(new Option('--view-only', 'with --protocol webapp: offer no download').conflicts('write'))
    .option('--description <text>', 'a note for the recipient')
    .action(create);

  command
    .command('list')
    .description('List sent shares, newest first')
    .addOption(optionalUser())
    .option('--peer <host>', 'only those sent to this server')
    .option('--live', 'leave out those that have ended')
    .action(async (options: UserOptions & { peer?: string; live?: boolean }) => {
      const shares = await allShares(await clientFor(options), { peer: options.peer, live: options.live });
      report(options, shares, table(shares, COLUMNS, 'No shares. Make one with `ocm-sidecar share create`.'));
    });

  command
    .command('show <id>')
    .description('Show one sent share')
    .addOption(optionalUser())
    .action(async (id: string, options: UserOptions) => {
      const share = await callApi<SentShareJson>(options, 'GET', at`/shares/${id}`);
      report(options, share, details(share));
    });

  command
    .command('update <id>')
    .description("Change a share's permissions, its expiry or what it opens")
    .addOption(optionalUser())
    .option('--path <path>', 'point it at another file or folder; the recipient keeps their mount')
    .option('--write', 'let the recipient change the files')
    .addOption(new Option('--read-only', 'take that right away').conflicts('write'))
    .option('--no-write', 'the same as --read-only')
    .option('--reshare', 'let the recipient ask for it to be shared on')
    .option('--no-reshare', 'take that right away')
    .option('--expires <when>', WHEN)
    .option('--quota <size>', QUOTA)
    .action(update);

  command
    .command('revoke <id>')
    .description('End a share at once, whether or not the peer can be told now')
    .addOption(optionalUser())
    .action(async (id: string, options: UserOptions) => {
      const share = await callApi<SentShareJson>(options, 'DELETE', at`/shares/${id}`);
      report(options, share, `The share of ${share.path} with ${share.shareWith} is ${share.state}.`);
    });

  command
    .command('confirm [ids...]')
    .description('List the shares that are held, or release them')
    .addOption(optionalUser())
    .option('--all', 'release every share that is held after a restore')
    .action(confirm);

  defineUndo(command);
}
