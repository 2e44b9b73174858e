/** A hidden file on the store that must not outlive its upload. */
export interface StagedUpload {
  id: string;
  owner: string;
  /** Of the hidden file, below `store.url`. */
  path: string;
  /** When the replica that writes it last said so; 0 once it has given up. */
  aliveAt: number;
}

/** The store's lock token for one that a peer chose itself. */
export interface LockAlias {
  /** A keyed hash of the share, the path and the peer's token. */
  alias: string;
  token: string;
  expiresAt: number;
}

export interface UploadsTables {
  stagedUploads: StagedUpload;
  lockAliases: LockAlias;
}
