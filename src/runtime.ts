import type { Settings } from './config/settings.ts';
import type { Database } from './db/database.ts';
import type { Audit, Logger } from './observe/log.ts';
import type { Metrics } from './observe/metrics.ts';
import type { MasterKey } from './signing/master-key.ts';

/** What every part of a sidecar is built on. */
export interface Runtime {
  readonly settings: Settings;
  readonly log: Logger;
  readonly audit: Audit;
  readonly metrics: Metrics;
  readonly db: Database;
  readonly masterKey: MasterKey;
}
