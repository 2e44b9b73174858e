import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

const common = { testTimeout: 60_000, hookTimeout: 120_000, setupFiles: 'test/support/setup.ts' };

export default defineConfig({
  test: {
    // The default leaves one core idle, which is half of a small machine.
    maxWorkers: Math.min(availableParallelism(), 8),
    projects: [
      { test: { ...common, name: 'node', include: ['test/**/*.test.ts'], exclude: ['test/real/**'] } },
      { test: { ...common, name: 'real', include: ['test/real/**/*.test.ts'], testTimeout: 300_000 } },
      {
        // The tests that depend on storage, again on PostgreSQL.
        test: {
          ...common,
          name: 'postgres',
          include: [
            'test/{db,sharing,users,http/api,files/folder-etags,copies,sftp}/**/*.test.ts',
            'test/{files/metadata,webdav/received}.test.ts',
          ],
          globalSetup: 'test/support/postgres-setup.ts',
        },
      },
    ],
  },
});
