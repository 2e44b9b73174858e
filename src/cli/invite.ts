import { text } from 'node:stream/consumers';
import type { Command } from 'commander';
import type { AcceptanceJson, InviteJson, NewInviteJson } from '../http/api/contacts.ts';
import { at, callApi, type UserOptions, userCommand } from './client.ts';
import { type Columns, facts, report, table } from './output.ts';
import { formatTime } from './when.ts';

const COLUMNS: Columns<InviteJson> = {
  ID: (invite) => invite.id,
  LABEL: (invite) => invite.label,
  STATE: (invite) => invite.state,
  'ACCEPTED BY': (invite) => invite.acceptedBy,
  EXPIRES: (invite) => formatTime(invite.expiresAt),
};

async function create(options: UserOptions & { label?: string }): Promise<void> {
  const made = await callApi<NewInviteJson>(options, 'POST', '/invites', { label: options.label });
  report(options, made, [
    `Give either of these to the person you invite. It works once, until ${formatTime(made.expiresAt)}.`,
    '',
    ...facts({ Link: made.link, Invite: made.invite }),
  ]);
}

/** An invite that was pasted with spaces in it arrives as several words. */
async function accept(words: string[], options: UserOptions): Promise<void> {
  const invite = words.join(' ') === '-' ? await text(process.stdin) : words.join(' ');
  const result = await callApi<AcceptanceJson>(options, 'POST', '/invites/accept', { invite });
  const outcome =
    result.state === 'accepted'
      ? `${result.contact.name || result.contact.address} is now a contact. Share with ${result.contact.address}.`
      : `${result.host} cannot be told now, so the acceptance is queued. ${result.reason}`;
  report(options, result, outcome);
}

export function define(command: Command): void {
  userCommand(command, 'create', 'Make an invite for a user of another server')
    .option('--label <text>', 'a reminder of whom it is for')
    .action(create);

  userCommand(command, 'list', 'List the invites that the user made').action(async (options: UserOptions) => {
    const invites = await callApi<InviteJson[]>(options, 'GET', '/invites');
    report(options, invites, table(invites, COLUMNS, 'No invites. Make one with `ocm-sidecar invite create`.'));
  });

  userCommand(command, 'revoke <id>', 'Revoke an open invite').action(async (id: string, options: UserOptions) => {
    report(options, await callApi(options, 'DELETE', at`/invites/${id}`), 'Revoked the invite.');
  });

  userCommand(
    command,
    'accept <invite...>',
    "Accept another server's invite: its string or its link, or - for standard input",
  ).action(accept);
}
