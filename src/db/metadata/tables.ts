// In both tables `path` is below the space, as the store compares names: `/a/b`, or empty for the space's root.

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
  /** `share:ID` or `user:NAME`. The token is of no use to anybody else. */
  holder: string;
  expiresAt: number;
}

export interface MetadataTables {
  fileMetadata: MetadataRow;
  fileLocks: LockRow;
}
