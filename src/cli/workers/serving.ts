import type { App } from '../../app.ts';
import type { Config } from '../../config/schema.ts';
import type { Settings } from '../../config/settings.ts';
import type { Logger } from '../../lib/log.ts';

/** Marks our own workers. `cluster.isWorker` is also true under a process manager that runs the sidecar as its worker. */
export const WORKER_VARIABLE = 'OCM_SIDECAR_WORKER';

export function isWorker(): boolean {
  return process.env[WORKER_VARIABLE] !== undefined && process.send !== undefined;
}

/** What `serve` needs of a sidecar, be it a single process, the primary of several workers, or one of those. */
export interface Serving {
  readonly log: Logger;
  readonly settings: Settings;
  /** Writes what is waiting, and opens the audit file anew. */
  flushLogs(): void;
  /** Returns the changed keys that need a restart. If it throws, the old configuration is still in force. */
  reload(config: Config): Promise<string[]>;
  stop(): Promise<void>;
}

export function servingOf(app: App): Serving {
  const { log, settings } = app.services;
  return {
    log,
    settings,
    flushLogs: app.flushLogs,
    reload: async (config) => settings.replace(config),
    stop: app.stop,
  };
}

/** A worker has ended before it served. Unless a signal ended it, it has printed the reason itself. */
export class WorkerFailed extends Error {
  /** The exit status, or the name of the signal. */
  readonly status: number | string;

  constructor(status: number | string) {
    super(`A worker ended with ${status} while it started.`);
    this.status = status;
  }
}
