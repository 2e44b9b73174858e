import type { Config } from '../../config/schema.ts';
import type { MetricValues } from '../../lib/metrics.ts';

export const CONTROL_CHANNEL = 'control';

export interface Assignment {
  readonly config: Config;
  readonly count: number;
  readonly number: number;
}

/** How the primary starts, watches and feeds a worker. */
export interface ControlCalls {
  // From a worker to the primary. The first three come once, in this order.
  /** The worker has loaded its code, which is of this release. */
  loaded(version: string): Assignment;
  /** The worker has built its parts. The reply comes once the port is open. */
  built(nothing: undefined): void;
  started(nothing: undefined): void;
  closed(connection: number): void;

  // From the primary to a worker.
  /** Comes with the socket. False if the worker is stopping. */
  connection(id: number): boolean;
  ping(nothing: undefined): void;
  /** Without a configuration, the worker only opens its audit file anew. */
  reload(config: Config | undefined): boolean;
  metrics(nothing: undefined): MetricValues;
}
