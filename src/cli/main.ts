#!/usr/bin/env node
import { Command } from 'commander';
import { codeOf } from '../lib/errors.ts';
import { blameConfig, reportFailure } from './failure.ts';
import { MANIFEST } from './manifest.ts';
import { UsageError } from './usage-error.ts';

type CommandFile = () => Promise<{ define(command: Command): void }>;

/** Only the file of the command that was typed is loaded, which keeps start-up short. */
const COMMANDS: Readonly<Record<string, readonly [summary: string, load: CommandFile]>> = {
  demo: ['Run two sidecars on this machine, and share a folder between them', () => import('./demo.ts')],
  init: ['Ask for the store and the public URL, try them, and write a configuration', () => import('./init.ts')],
  check: ['Validate the configuration file', () => import('./check.ts')],
  serve: ['Run the sidecar', () => import('./serve.ts')],
  doctor: ['Try the store, the public URL, the certificate, the database and the keys', () => import('./doctor.ts')],
  health: ['Ask the running sidecar whether it is alive', () => import('./health.ts')],
  share: ['Share files and folders with users of other servers', () => import('./share.ts')],
  trash: ['List, restore and purge what was deleted or overwritten', () => import('./trash.ts')],
  inbox: ['Accept, decline and copy the shares that others sent', () => import('./inbox.ts')],
  copy: ['Follow and cancel the copies that `inbox copy` started', () => import('./copy.ts')],
  invite: ['Make and accept invites', () => import('./invite.ts')],
  contact: ['List and remove contacts', () => import('./contact.ts')],
  peer: ['Inspect, replay and forget other servers', () => import('./peer.ts')],
  outbox: ['Show and push the messages that wait for a peer', () => import('./outbox.ts')],
  user: ['Remove users; manage their SSH keys, app passwords and second factor', () => import('./user.ts')],
  admin: ['Let an admin in to the pages while the store is down', () => import('./admin.ts')],
  group: ["Remove a local group's shares", () => import('./group.ts')],
  keys: ['Rotate the signing key', () => import('./keys.ts')],
  backup: ['Copy the database to a file, also while the sidecar runs', () => import('./backup.ts')],
  restore: ['Bring a backup back, with the sidecar stopped', () => import('./restore.ts')],
  db: ['Move the database to PostgreSQL', () => import('./db.ts')],
};

function addCommonOptions(command: Command): void {
  for (const subcommand of command.commands) addCommonOptions(subcommand);
  if (command.commands.length > 0) return;
  command
    .option('-c, --config <file>', 'configuration file (default: $OCM_SIDECAR_CONFIG, else ./ocm-sidecar.yaml)')
    .option('--json', 'print the result as JSON');
}

/** Explains an option that was typed before the command, which Commander would only call unknown. */
function refuseEarlyOption(word: string | undefined): void {
  const [, option] = /^(-c|--config|-u|--user|--json)(=|$)/.exec(word ?? '') ?? [];
  if (option) throw new UsageError(`${option} goes after the command.`, 'For example: ocm-sidecar share list -c FILE');
}

/** An empty argument is nearly always a shell variable that was never set. */
function refuseEmptyArgument(command: Command): void {
  const empty = command.registeredArguments[command.args.indexOf('')];
  if (empty) throw new UsageError(`The argument <${empty.name()}> is empty.`, 'If it comes from a variable, set that.');
}

async function run(words: string[]): Promise<void> {
  const program = new Command('ocm-sidecar')
    .description(MANIFEST.description)
    .version(MANIFEST.version)
    .enablePositionalOptions()
    .showHelpAfterError('Add --help to see how the command is used.')
    .exitOverride();
  refuseEarlyOption(words[0]);
  const typed = words[0] === 'help' ? words[1] : words[0];
  for (const [name, [summary, load]] of Object.entries(COMMANDS)) {
    const command = program.command(name).description(summary);
    if (name !== typed) continue;
    (await load()).define(command);
    addCommonOptions(command);
    if (command.commands.length > 0) refuseEarlyOption(words[1]);
  }
  let file: string | undefined;
  program.hook('preAction', (_, command) => {
    refuseEmptyArgument(command);
    file = command.opts().config;
  });
  try {
    await program.parseAsync(words, { from: 'user' });
  } catch (error) {
    if (codeOf(error) === 'not_running') await blameConfig(file, error);
    throw error;
  }
}

// `ocm-sidecar share list | head` closes the pipe early, which is no failure.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

const words = process.argv.slice(2);
try {
  await run(words);
} catch (error) {
  process.exitCode = reportFailure(error, words.includes('--json'));
}
