import { type Command, Option } from 'commander';
import type { RotationJson, RsaRotationJson } from '../http/api/peers.ts';
import { callApi } from './client.ts';
import type { CommonOptions } from './options.ts';
import { report } from './output.ts';
import { UsageError } from './usage-error.ts';
import { formatTime } from './when.ts';

interface RotateOptions extends CommonOptions {
  readonly master?: boolean;
  readonly rsa?: boolean;
  readonly dryRun?: boolean;
}

async function rotateSigningKey(options: RotateOptions): Promise<void> {
  const rotation = await callApi<RotationJson>(options, 'POST', '/keys/rotate');
  report(options, rotation, [
    `Now signing with ${rotation.keyId}.`,
    ...rotation.retired.map((key) => `${key.keyId} stays published until ${formatTime(key.publishedUntil)}.`),
    'The legacy RSA key is unchanged, because Nextcloud pins it. `--rsa` replaces it.',
  ]);
}

async function rotateRsaKey(options: RotateOptions): Promise<void> {
  const rotation = await callApi<RsaRotationJson>(options, 'POST', '/keys/rotate-rsa', { dryRun: options.dryRun });
  const { rotated, pinnedBy } = rotation;
  const warning = `Warning: these peers may have pinned the ${rotated ? 'old ' : ''}key. They would refuse our messages until their operators remove it:`;
  report(options, rotation, [
    rotated ? 'Replaced the legacy RSA key.' : 'Nothing was changed.',
    ...(pinnedBy.length > 0 ? [warning, ...pinnedBy.map((host) => `  ${host}`)] : ['No known peer pins it.']),
  ]);
}

async function rotateMaster(options: RotateOptions): Promise<void> {
  const { configOf } = await import('./options.ts');
  const { rotateMasterKey } = await import('../crypto/rotate-master-key.ts');
  const rotation = await rotateMasterKey(configOf(options));
  const { sealed, newKeyFile, oldKeyFile } = rotation;
  report(options, rotation, [
    `Sealed ${sealed} values with the new key, which is in ${newKeyFile}. Shares, tokens and sign-ins go on.`,
    oldKeyFile
      ? `Earlier backups need the old key. Move ${oldKeyFile} to where you keep it, or delete both.`
      : 'Set `masterKey` to its content, on every replica, and delete the file. Earlier backups need the old key.',
    'Keep a copy of the new key, make a new backup, and start the sidecar.',
  ]);
}

export function define(command: Command): void {
  command
    .command('rotate')
    .description('Sign with a new key, and keep the old one published for a while')
    .addOption(new Option('--master', 'replace the master key instead, with the sidecar stopped').conflicts('rsa'))
    .option('--rsa', 'replace the legacy RSA key instead, and name the peers that pin it')
    .option('--dry-run', 'with --rsa: only name those peers')
    .action((options: RotateOptions) => {
      if (options.rsa) return rotateRsaKey(options);
      if (options.dryRun) throw new UsageError('--dry-run goes with --rsa only.');
      return options.master ? rotateMaster(options) : rotateSigningKey(options);
    });
}
