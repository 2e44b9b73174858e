export interface PeerRow {
  host: string;
  base: string;
  /** The last good `Discovery`, as JSON. */
  discovery: string;
  /** It has published a key. Only `peer forget` clears this. */
  mustSign: number;
  /** We have sent it a request. Such peers are pruned separately from those that only an anonymous caller named. */
  called: number;
  lastContactAt: number;
  lastError: string | null;
  lastErrorAt: number | null;
  unreachableSince: number | null;
}

export interface SigningKeyRow {
  id: string;
  type: 'ed25519' | 'rsa';
  /** Sealed PKCS #8. */
  privateKey: string;
  createdAt: number;
  /** Null for a key in use. */
  publishedUntil: number | null;
}

export interface DirectoryRow {
  url: string;
  /** The document as it was served, so that its signature can be checked again. */
  document: string;
  fetchedAt: number;
}

export interface PeersTables {
  peers: PeerRow;
  signingKeys: SigningKeyRow;
  directories: DirectoryRow;
}
