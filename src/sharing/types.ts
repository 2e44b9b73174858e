import type { IncomingHttpHeaders } from 'node:http';
import type { RequestNote } from '../observe/request-note.ts';

/** A request to the OCM API, with its body as it was signed. */
export interface PeerRequest {
  readonly method: string;
  /** The path and query. */
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
  readonly note: RequestNote;
}

export interface SyncReport {
  readonly peer: string;
  /** How many entries the peer's journal held. */
  readonly entries: number;
  /** How many of them were new to us. */
  readonly applied: number;
  /** How many failed validation or the trust rules. */
  readonly refused: number;
  /** How many shares and contacts were removed because the journal does not know them. */
  readonly orphans: number;
}

export interface RemovalReport {
  readonly revoked: number;
  readonly declined: number;
  /** The hosts that will be told. */
  readonly peers: readonly string[];
}
