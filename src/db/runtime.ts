import type { Settings } from '../config/settings.ts';
import type { MasterKey } from '../crypto/master-key.ts';
import type { Jobs } from '../lib/jobs/index.ts';
import type { Audit, Logger } from '../lib/log.ts';
import type { Metrics } from '../lib/metrics.ts';
import type { Workers } from '../lib/workers/index.ts';
import type { Database } from './database.ts';

/** What every part of a sidecar is built on. */
export interface Runtime {
  readonly settings: Settings;
  readonly log: Logger;
  readonly audit: Audit;
  readonly metrics: Metrics;
  readonly db: Database;
  readonly jobs: Jobs;
  readonly workers: Workers;
  readonly masterKey: MasterKey;
}
