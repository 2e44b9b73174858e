/** Maps a lock token that a peer chose itself to the token that the store issued. */
export interface LockAlias {
  /** A keyed hash of the share, the path and the peer's token. */
  alias: string;
  token: string;
  expiresAt: number;
}

export interface UploadsTables {
  lockAliases: LockAlias;
}
