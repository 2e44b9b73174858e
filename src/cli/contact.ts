import type { Command } from 'commander';
import type { ContactJson } from '../http/api/contacts.ts';
import { callApi, type UserOptions, userCommand } from './client.ts';
import { type Columns, report, table } from './output.ts';

const COLUMNS: Columns<ContactJson> = {
  ADDRESS: (contact) => contact.address,
  NAME: (contact) => contact.name,
  'E-MAIL': (contact) => contact.email,
};

export function define(command: Command): void {
  userCommand(command, 'list', "List a user's contacts").action(async (options: UserOptions) => {
    const contacts = await callApi<ContactJson[]>(options, 'GET', '/contacts');
    report(options, contacts, table(contacts, COLUMNS, 'No contacts. Invite one with `ocm-sidecar invite create`.'));
  });

  userCommand(
    command,
    'remove <contact>',
    'Remove a contact, by address, name or e-mail address, and tell their server',
  ).action(async (contact: string, options: UserOptions) => {
    const removed = await callApi<ContactJson>(options, 'DELETE', '/contacts', { contact });
    report(options, removed, `Removed ${removed.address}. Shares with them stay until they are revoked.`);
  });
}
