import type { Identity } from '../users/index.ts';

/** `waiting` is an outage of the peer or the store: the job goes on by itself. */
export const COPY_STATES = ['queued', 'running', 'waiting', 'done', 'failed', 'cancelled'] as const;
export type CopyState = (typeof COPY_STATES)[number];

export interface CopyRequest {
  /** The id of an accepted share. */
  readonly shareId: string;
  /** A folder below the user's home, not percent-encoded; made if missing. The share's content goes inside it. */
  readonly destination: string;
  readonly overwrite?: boolean;
}

export interface CopyFailure {
  /** Below the share's root. */
  readonly path: string;
  readonly reason: string;
}

export interface CopyJob {
  readonly id: string;
  readonly user: string;
  readonly shareId: string;
  readonly shareName: string;
  readonly destination: string;
  readonly overwrite: boolean;
  /** `failed` also where the job ran to its end and some files failed. */
  readonly state: CopyState;
  /** Why the job waits or failed. */
  readonly reason?: string;
  /** False while the totals still grow. */
  readonly listed: boolean;
  readonly filesTotal: number;
  readonly filesDone: number;
  readonly filesFailed: number;
  readonly bytesTotal: number;
  readonly bytesDone: number;
  /** While running. */
  readonly bytesPerSecond?: number;
  readonly secondsLeft?: number;
  readonly createdAt: number;
  readonly finishedAt?: number;
}

export interface Copies {
  /** Queues a job, or returns the unfinished one that does the same. */
  create(identity: Identity, request: CopyRequest): Promise<CopyJob>;
  progress(identity: Identity, id: string): Promise<CopyJob>;
  /** The files that failed, 1,000 at a time. Pass the last path as `after` for the next page. */
  failures(identity: Identity, id: string, after?: string): Promise<CopyFailure[]>;
  /** Finished files stay. Cancelling a job that has ended changes nothing. */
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
