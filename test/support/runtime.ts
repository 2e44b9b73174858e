import { configSchema } from '../../src/config/schema.ts';
import { openRuntime } from '../../src/db/open-runtime.ts';
import { cleanUpLater } from './cleanup.ts';
import { prepareSite, type SiteOptions } from './site.ts';

/** A `Runtime` with a database of its own, for testing one part without the others. `logs` holds the parsed lines. */
export async function testRuntime(options: SiteOptions = {}) {
  const site = await prepareSite(options);
  const logs = [];
  const runtime = await openRuntime(configSchema.parse(site.input), { write: (line) => logs.push(JSON.parse(line)) });
  cleanUpLater(() => runtime.jobs.stop().then(() => runtime.db.close()));
  return { ...runtime, site, logs };
}
