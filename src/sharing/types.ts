import type { RequestNote } from '../lib/request-note.ts';
import type { Json } from '../ocm/message.ts';
import type { IncomingRequest } from '../peers/index.ts';

/** A request to the OCM API, with its body as it was signed. */
export interface PeerRequest extends IncomingRequest {
  readonly note: RequestNote;
}

export interface TokenReply {
  readonly access_token: string;
  readonly token_type: 'Bearer';
  readonly expires_in: number;
}

/** The OCM API. Each method parses, authenticates, authorises and acts, and refuses with a `SidecarError`. */
export interface Endpoints {
  share(request: PeerRequest): Promise<Json>;
  notification(request: PeerRequest): Promise<void>;
  inviteAccepted(request: PeerRequest): Promise<{ readonly status: number; readonly body: unknown }>;
  token(request: PeerRequest): Promise<TokenReply>;
  /** Streams the reply's JSON. On a failure the stream throws, so that a partial journal never looks complete. */
  journal(request: PeerRequest): Promise<AsyncIterable<string>>;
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
