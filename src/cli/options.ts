import { configPath, loadConfig } from '../config/load.ts';
import type { Config } from '../config/schema.ts';

export { UsageError } from './usage-error.ts';

/** What every command takes. */
export interface CommonOptions {
  readonly config?: string;
  readonly json?: boolean;
}

export function configOf(options: CommonOptions): Config {
  return loadConfig(configPath(options.config));
}
