export interface CopyJobRow {
  id: string;
  user: string;
  /** `copy` and `mirror` fetch a received share. The others work between two of the user's places. */
  kind: 'copy' | 'mirror' | 'copy-to' | 'move-to';
  /** For `copy-to` and `move-to`, which have no share. */
  source: string | null;
  /**
   * 1 if a second factor stood behind the request that made the job, else 0. It becomes -1 when that factor is reset or
   * changed: the job then opens no share that needs one, and the names of its files stay protected.
   */
  mfa: number;
  shareId: string;
  shareName: string;
  destination: string;
  overwrite: number;
  state: 'queued' | 'running' | 'waiting' | 'done' | 'failed' | 'cancelled';
  reason: string | null;
  listed: number;
  /** How many files and folders have been listed. */
  entries: number;
  filesTotal: number;
  filesDone: number;
  filesFailed: number;
  filesKept: number;
  filesDeleted: number;
  /** A folder could not be listed, so this run deletes nothing. */
  listingFailed: number;
  bytesTotal: number;
  /** The bytes of finished files. */
  bytesDone: number;
  /** The bytes that have arrived of unfinished files. */
  bytesMoving: number;
  bytesPerSecond: number;
  waitingSince: number | null;
  dueAt: number;
  createdAt: number;
  /** When the present or last run began. It tells one run of a mirror from the next. */
  runAt: number;
  finishedAt: number | null;
  /** The rest is for mirrors. */
  deletes: number;
  everyMs: number | null;
  nextRunAt: number | null;
  succeededAt: number | null;
  /** How many runs in a row have failed. */
  failedRuns: number;
}

/** What is left to do, what failed, and what was kept. Any other finished item is deleted. */
export interface CopyItemRow {
  jobId: string;
  /** A hash of `path`, which may be too long for a PostgreSQL index. */
  key: string;
  path: string;
  /**
   * `gone` and `displaced` items were removed by the sender. A `displaced` one goes first, since a new item needs its
   * name.
   */
  state: 'unlisted' | 'folder' | 'file' | 'gone' | 'displaced' | 'failed' | 'kept';
  /** For folders, which are made from the top down; 0 for files. */
  depth: number;
  size: number | null;
  /** JSON: what else the listing said of it. */
  details: string | null;
  reason: string | null;
}

/** A file or folder that a mirror has fetched. */
export interface MirrorEntryRow {
  jobId: string;
  /** Hashes of its path and of its folder's. */
  key: string;
  parentKey: string;
  name: string;
  isFolder: number;
  /** Identifies the sender's version. Null for a folder that has to be listed again. */
  version: string | null;
  /** The local ETag after the mirror wrote the file. A different one shows that the user has changed it. */
  localEtag: string | null;
  /** For a folder: the run that listed it, until all that is in it has been fetched. */
  unfinishedRun: number | null;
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
  mirrorEntries: MirrorEntryRow;
  sshHostKeys: { algorithm: string; sealedKey: string };
}
