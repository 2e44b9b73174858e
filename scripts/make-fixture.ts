// Writes test/fixtures/database-N for the current schema. Its keys and secrets are made here, and guard nothing.
import { copyFileSync, existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { pathFromText } from '../src/dav/path.ts';
import { MIGRATIONS } from '../src/db/migrations/index.ts';
import { insertIntent } from '../src/db/writes/intents.ts';
import { rowOf } from '../src/files/safe-writes/intent.ts';
import { rootEtagOf, viewOf } from '../test/db/fixture-view.ts';
import { cleanUp } from '../test/support/cleanup.ts';
import { dump } from '../test/support/dump.ts';
import { runEveryFlow } from '../test/support/every-flow.ts';

const folder = `test/fixtures/database-${MIGRATIONS.length}`;
if (existsSync(folder)) throw new Error(`${folder} exists, and a released fixture never changes.`);

try {
  const { a: site, secrets } = await runEveryFlow();
  const rootEtag = await rootEtagOf(site, secrets.token);
  // The last use of each share is stored when the sidecar stops.
  await site.restart();
  const view = await viewOf(site);
  // As a crash in the middle of an upload leaves it.
  const [path, staged] = [pathFromText('plans/a.txt'), pathFromText('plans/.ocm-upload-crashed')];
  const upload = { action: 'stage', user: 'alice', space: 'home:alice', path, staged, isFolder: false } as const;
  await site.app.jobs.stop();
  await insertIntent(site.app.db.sql, rowOf('crashed', upload, []));
  await site.stop();

  const rows = await dump(site.input);
  const unused = Object.keys(rows).filter((table) => rows[table].length === 0);
  if (unused.length > 0) throw new Error(`No flow fills ${unused.join(', ')}.`);

  mkdirSync(folder);
  const database = new Sqlite(join(site.input.dataDir, 'ocm-sidecar.db'));
  database.prepare('vacuum into ?').run(join(folder, 'ocm-sidecar.db'));
  database.close();
  copyFileSync(join(site.input.dataDir, 'master.key'), join(folder, 'master.key'));
  const expected = { madeAt: Date.now(), publicUrl: site.input.publicUrl, secrets, rootEtag, view };
  writeFileSync(join(folder, 'expected.json'), `${JSON.stringify(expected, null, 2)}\n`);
} finally {
  await cleanUp();
}
