/** The store's lock token for one that a peer chose itself. */
export interface LockAlias {
  /** A keyed hash of the share, the path and the peer's token. */
  alias: string;
  token: string;
  expiresAt: number;
}

export interface UploadsTables {
  lockAliases: LockAlias;
}
