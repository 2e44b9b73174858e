import type { Command } from 'commander';
import type { ContactJson } from '../http/api/contacts.ts';
import { callApi, requiredUser, type UserOptions } from './client.ts';
import { type Columns, report, table } from './output.ts';

const COLUMNS: Columns<ContactJson> = {
  ADDRESS: (contact) => contact.address,
  NAME: (contact) => contact.name,
  'E-MAIL': (contact) => contact.email,
};

export function define(command: Command): void {
  command
    .command('list')
    .description("List a user's contacts")
    .addOption(requiredUser())
    .action(async (options: UserOptions) => {
      const contacts = await callApi<ContactJson[]>(options, 'GET', '/contacts');
      report(options, contacts, table(contacts, COLUMNS, 'No contacts. Invite one with `ocm-sidecar invite create`.'));
    });

  command
    .command('remove <contact>')
    .description('Remove a contact, by address, name or e-mail address, and tell their server')
    .addOption(requiredUser())
    .action(async (contact: string, options: UserOptions) => {
      const removed = await callApi<ContactJson>(options, 'DELETE', '/contacts', { contact });
      report(options, removed, `Removed ${removed.address}. Shares with them stay until they are revoked.`);
    });
}
