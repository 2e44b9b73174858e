import type { Command } from 'commander';
import type { TransferredJson } from '../http/api/shares.ts';
import type { RemovalJson, SignedOutJson, UserJson } from '../http/api/users.ts';
import { count } from '../web/view/format.ts';
import { at, callApi } from './client.ts';
import type { CommonOptions } from './options.ts';
import { type Columns, facts, report, table } from './output.ts';
import { withQuestions } from './questions.ts';
import { defineKeys } from './user-key.ts';
import { definePasswords } from './user-password.ts';

const COLUMNS: Columns<UserJson> = {
  USER: (user) => user.user,
  NAME: (user) => user.name,
  'E-MAIL': (user) => user.email,
};

async function remove(name: string, options: CommonOptions): Promise<void> {
  const removal = await callApi<RemovalJson>(options, 'DELETE', at`/users/${name}`);
  report(options, removal, [
    `Removed ${name}. Their files stay, and they can sign in again while the store or the identity provider accepts them.`,
    '',
    ...facts({
      'Shares revoked': removal.revoked,
      'Shares declined': removal.declined,
      'Peers to tell': removal.peers.join(', '),
    }),
  ]);
}

async function transfer(from: string, to: string, options: CommonOptions): Promise<void> {
  const result = await callApi<TransferredJson>(options, 'POST', at`/users/${from}/transfer`, { to });
  report(options, result, [
    `${to} now has ${count(result.shares, 'share')} of ${from}. The recipients need do nothing.`,
    ...result.moved.map((each) => `Moved ${each.from} to ${each.to} in the home of ${to}.`),
    ...result.left.map((id) => `${id} stays with ${from}: see \`ocm-sidecar share show ${id}\`.`),
  ]);
}

async function signOut(name: string, options: CommonOptions & { appPasswords?: boolean }): Promise<void> {
  const { appPasswords } = options;
  const ended = await callApi<SignedOutJson>(options, 'DELETE', at`/users/${name}/sessions`, { appPasswords });
  const rest = appPasswords
    ? `Revoked ${count(ended.appPasswords, 'app password')}.`
    : 'Their app passwords still work: --app-passwords revokes those too.';
  report(options, ended, `Ended ${count(ended.sessions, 'session')} of ${name}. ${rest}`);
}

async function connect(name: string, options: CommonOptions): Promise<void> {
  const question = `The password of ${name} on the store`;
  const password = await withQuestions((questions) =>
    questions.ask(question, 'it on standard input', { hidden: true }),
  );
  const result = await callApi(options, 'POST', at`/users/${name}/login`, { password });
  report(options, result, `Connected. The password is kept under the master key, and serves the shares of ${name}.`);
}

export function define(command: Command): void {
  command
    .command('list')
    .description('List everyone who is in the configuration or has signed in')
    .action(async (options: CommonOptions) => {
      const users = await callApi<UserJson[]>(options, 'GET', '/users');
      report(options, users, table(users, COLUMNS, 'Nobody is in the configuration, and nobody has signed in yet.'));
    });

  command
    .command('remove <name>')
    .description("Revoke a user's shares, delete their account, and tell their peers")
    .action(remove);

  command
    .command('transfer <from> <to>')
    .description("Hand a leaver's shares, and the shared files and folders in their home, to a colleague")
    .action(transfer);

  command
    .command('sign-out <name>')
    .description("End all of a user's sessions in the pages")
    .option('--app-passwords', 'revoke their app passwords too')
    .action(signOut);

  command
    .command('connect <name>')
    .description(
      "Keep a user's store password for their shares, with `store.actAs: user`. It is asked for, or piped in",
    )
    .action(connect);

  command
    .command('disconnect <name>')
    .description("Delete a user's kept store password")
    .action(async (name: string, options: CommonOptions) => {
      const result = await callApi(options, 'DELETE', at`/users/${name}/login`);
      report(
        options,
        result,
        `The password of ${name} is no longer kept. Their shares pause until they connect again.`,
      );
    });

  command
    .command('mfa-reset <name>')
    .description("Remove a lost authenticator, and end the user's sign-ins")
    .action(async (name: string, options: CommonOptions) => {
      const result = await callApi(options, 'DELETE', at`/users/${name}/mfa`);
      report(options, result, `${name} has no authenticator now, and can set one up on the settings page.`);
    });

  command
    .command('unbind <name>')
    .description('Let the name be bound to another account of the identity provider')
    .action(async (name: string, options: CommonOptions) => {
      const result = await callApi(options, 'DELETE', at`/users/${name}/oidc`);
      report(options, result, `${name} will be bound to the account that next signs in with that name.`);
    });

  defineKeys(command.command('key').description('SSH public keys, for shares that arrive over SSH'));
  definePasswords(command.command('password').description('App passwords, for WebDAV clients and scripts'));
}
