import type { Command } from 'commander';
import { masterKeyFile } from '../crypto/key-files.ts';
import { copyDatabase, requireStopped } from '../db/copy.ts';
import { connectDatabase, databaseLocation, isPostgresUrl } from '../db/database.ts';
import { silentLog } from '../lib/log.ts';
import { type CommonOptions, configOf, UsageError } from './options.ts';
import { report } from './output.ts';

async function migrateTo(url: string, options: CommonOptions & { replace?: boolean }): Promise<void> {
  const config = configOf(options);
  if (!isPostgresUrl(url)) throw new UsageError('The target must be a postgres:// URL.');

  // Always the SQLite file, so that it works whether or not `database` has been set yet.
  const file = databaseLocation({ ...config, database: undefined });
  const source = await connectDatabase(file, silentLog);
  try {
    const target = await connectDatabase(url, silentLog);
    try {
      await requireStopped(target);
      const rows = await copyDatabase(source, target, { replace: options.replace });
      const total = Object.values(rows).reduce((sum, count) => sum + count, 0);
      report(options, { rows }, [
        `Copied ${total} rows to PostgreSQL. ${file} is unchanged; do not start on it again.`,
        `Set \`database\` to the URL, and give every replica the same master key: ${config.masterKey ? '`masterKey`' : masterKeyFile(config)}.`,
      ]);
    } finally {
      await target.close();
    }
  } finally {
    await source.close();
  }
}

export function define(command: Command): void {
  command
    .command('migrate-to')
    .description('Copy the SQLite database into PostgreSQL, with the sidecar stopped')
    .argument('<url>', 'postgres://USER@HOST/DATABASE; a password can come from $PGPASSWORD')
    .option('--replace', 'discard the sidecar that the target holds')
    .action(migrateTo);
}
