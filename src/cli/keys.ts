import type { Command } from 'commander';
import type { RotationJson } from '../http/api/peers.ts';
import { callApi } from './client.ts';
import type { CommonOptions } from './options.ts';
import { report } from './output.ts';
import { formatTime } from './when.ts';

export function define(command: Command): void {
  command
    .command('rotate')
    .description('Sign with a new key, and keep the old one published for a while')
    .action(async (options: CommonOptions) => {
      const rotation = await callApi<RotationJson>(options, 'POST', '/keys/rotate');
      report(options, rotation, [
        `Now signing with ${rotation.keyId}.`,
        ...rotation.retired.map((key) => `${key.keyId} stays published until ${formatTime(key.publishedUntil)}.`),
        'The legacy RSA key is unchanged, because Nextcloud pins it.',
      ]);
    });
}
