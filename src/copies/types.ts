import type { SafePath } from '../dav/path.ts';
import type { Identity } from '../users/index.ts';

/** `waiting` means that the peer or the store is down. The job continues when it is back. */
export const COPY_STATES = ['queued', 'running', 'waiting', 'done', 'failed', 'cancelled'] as const;
export type CopyState = (typeof COPY_STATES)[number];

export const COPY_KINDS = ['copy', 'mirror', 'copy-to', 'move-to'] as const;

export interface CopyRequest {
  /** The id of an accepted share. */
  readonly shareId: string;
  /**
   * A folder below the user's home, not percent-encoded; made if missing. The share's content goes inside it. For a
   * single file, a path that ends in its name is the file itself.
   */
  readonly destination: string;
  readonly overwrite?: boolean;
  /** Remembers what it has fetched, so that a later run fetches only what has changed. */
  readonly mirror?: boolean;
  /** For a mirror: runs it again this often. */
  readonly everySeconds?: number;
  /** For a mirror: what the sender removes is removed here too. */
  readonly delete?: boolean;
}

/** The paths are in the tree of all the user's files, such as `home/a` and `received/b/a`. */
export interface RelocateRequest {
  readonly method: 'move' | 'copy';
  readonly from: SafePath;
  readonly to: SafePath;
  readonly overwrite?: boolean;
}

/** A file that failed, or that was kept. */
export interface CopyNote {
  /** Below the share's root. */
  readonly path: string;
  readonly reason: string;
}

export interface CopyJob {
  readonly id: string;
  readonly user: string;
  readonly kind: (typeof COPY_KINDS)[number];
  readonly shareId: string;
  readonly shareName: string;
  readonly destination: string;
  readonly overwrite: boolean;
  /** The state is also `failed` if the job ran to its end but some files failed. */
  readonly state: CopyState;
  /** Why the job waits or failed. */
  readonly reason?: string;
  /** False while the share is still being listed, and the totals still grow. */
  readonly listed: boolean;
  readonly filesTotal: number;
  readonly filesDone: number;
  readonly filesFailed: number;
  /** Files of the user's that differ from the sender's, and were not replaced or deleted. */
  readonly filesKept: number;
  readonly filesDeleted: number;
  readonly bytesTotal: number;
  readonly bytesDone: number;
  /** The rate and the time left are set only while the job runs. */
  readonly bytesPerSecond?: number;
  readonly secondsLeft?: number;
  readonly createdAt: number;
  readonly finishedAt?: number;
  /** The fields below are for mirrors. A mirror's state and counts are those of its last run. */
  readonly mirror: boolean;
  readonly delete?: boolean;
  readonly everySeconds?: number;
  readonly lastRunAt?: number;
  readonly lastSuccessAt?: number;
  readonly nextRunAt?: number;
  /** How many runs in a row have failed. */
  readonly failedRuns?: number;
}

export interface Copies {
  /**
   * Queues a job, or returns an identical unfinished one. For an existing mirror, it updates the options and runs it.
   */
  create(identity: Identity, request: CopyRequest): Promise<CopyJob>;
  /** Queues a move or copy that is too large to wait for. */
  relocate(identity: Identity, request: RelocateRequest): Promise<CopyJob>;
  progress(identity: Identity, id: string): Promise<CopyJob>;
  /** The files that failed or were kept, 1,000 at a time. Pass the last path as `after` for the next page. */
  notes(identity: Identity, id: string, states: ('failed' | 'kept')[], after?: string): Promise<CopyNote[]>;
  /** Runs a mirror now, also one that was cancelled. One that is running goes on. */
  run(identity: Identity, id: string): Promise<CopyJob>;
  /** Finished files stay, and a mirror runs no more. Cancelling any other job that has ended changes nothing. */
  cancel(identity: Identity, id: string): Promise<CopyJob>;
  /** Newest first. */
  list(identity: Identity): Promise<CopyJob[]>;
  /** Starts and stops the background worker. */
  start(): void;
  stop(): Promise<void>;
}

export function hasEnded(job: Pick<CopyJob, 'state'>): boolean {
  return job.state === 'done' || job.state === 'failed' || job.state === 'cancelled';
}
