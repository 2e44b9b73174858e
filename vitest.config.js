import { defineConfig } from 'vitest/config';

const patient = { testTimeout: 60_000, hookTimeout: 60_000 };

export default defineConfig({
  test: {
    projects: [
      { test: { ...patient, name: 'node', include: ['test/**/*.test.ts'], exclude: ['test/real/**'] } },
      { test: { name: 'real', include: ['test/real/**/*.test.ts'], testTimeout: 300_000, hookTimeout: 120_000 } },
      {
        // The tests that depend on storage, again on PostgreSQL.
        test: {
          ...patient,
          name: 'postgres',
          include: ['test/{db,sharing,users,api,changes}/**/*.test.ts'],
          globalSetup: 'test/support/postgres-setup.ts',
        },
      },
    ],
  },
});
