// In both tables `path` is relative to the space, and folded as the store compares names. It is empty for the root.

/** A file's or folder's custom properties, or its modification time, where the store cannot keep them. */
export interface MetadataRow {
  space: string;
  kind: 'properties' | 'time';
  path: string;
  /** JSON. */
  value: string;
}

export interface LockRow {
  token: string;
  space: string;
  path: string;
  scope: 'exclusive' | 'shared';
  depth: '0' | 'infinity';
  /** The client's `owner` element, as JSON. */
  owner: string | null;
  /** Who took the lock: `share:ID` or `user:NAME`. Nobody else can use its token. */
  holder: string;
  expiresAt: number;
}

export interface MetadataTables {
  fileMetadata: MetadataRow;
  fileLocks: LockRow;
}
