export interface CopyJobRow {
  id: string;
  user: string;
  /** Whether a second factor stood behind the request that made the job. */
  mfa: number;
  shareId: string;
  shareName: string;
  destination: string;
  overwrite: number;
  state: 'queued' | 'running' | 'waiting' | 'done' | 'failed' | 'cancelled';
  reason: string | null;
  listed: number;
  /** Files and folders. */
  entries: number;
  filesTotal: number;
  filesDone: number;
  filesFailed: number;
  bytesTotal: number;
  /** In finished files. */
  bytesDone: number;
  /** So far, in files that are under way. */
  bytesMoving: number;
  bytesPerSecond: number;
  waitingSince: number | null;
  dueAt: number;
  createdAt: number;
  finishedAt: number | null;
}

/** What is left to do, and what failed. A finished item is deleted. */
export interface CopyItemRow {
  jobId: string;
  /** A hash of `path`, which may be too long for a PostgreSQL index. */
  key: string;
  path: string;
  state: 'unlisted' | 'folder' | 'file' | 'failed';
  /** For folders, which are made from the top down; 0 for files. */
  depth: number;
  size: number | null;
  reason: string | null;
}

/** A peer's token for a received share. Replicas share it, since Nextcloud voids the last token at each exchange. */
export interface PeerTokenRow {
  shareId: string;
  sealedToken: string;
  renewAt: number;
  expiresAt: number;
}

export interface CopiesTables {
  peerTokens: PeerTokenRow;
  copyJobs: CopyJobRow;
  copyItems: CopyItemRow;
  sshHostKeys: { algorithm: string; sealedKey: string };
}
