/** Folders are named by a hash of their space's root and their path, which can be longer than PostgreSQL will index. */
export interface FolderRow {
  folder: string;
  /** A store that takes the user from a header may show each owner a different folder at one path. */
  owner: string;
  parent: string;
  /** The last segment of the path. Null in rows from version 6, whose ETags do not follow a move. */
  name: string | null;
  etag: string;
  modified: number;
  /** When `etag` was made. `modified` runs ahead of the clock in a burst of writes. */
  issuedAt: number;
  /** A digest of the folder's own listing. It is null until the folder has been listed. */
  digest: string | null;
  entries: number;
}

export interface ScanRow {
  folder: string;
  owner: string;
  /** The start of the last walk that finished. */
  startedAt: number;
  nextAt: number;
}

export interface ChangesTables {
  folderStamps: FolderRow;
  folderScans: ScanRow;
}
