import type { Share } from '../../ocm/share.ts';
import type { Identity } from '../../users/index.ts';
import type { ShareProtocol } from '../sent/types.ts';

export const RECEIVED_STATES = ['pending', 'accepted', 'declined', 'revoked', 'expired'] as const;
export type ReceivedState = (typeof RECEIVED_STATES)[number];

/** A received share as one recipient sees it. It holds no secret, and all its text is the peer's. */
export interface ReceivedShare {
  readonly id: string;
  readonly name: string;
  readonly description?: string;
  /** One safe path segment that no other share of this user has or had, unless the user chose it. */
  readonly folder: string;
  /** `/ocm/received/<folder>`, percent-encoded. */
  readonly path: string;
  /** The owner's host. A signature proves only this host, and nothing about the users that the share names. */
  readonly peer: string;
  readonly owner: string;
  readonly ownerName?: string;
  /** The owner, unless the sender is another user of the owner's server. */
  readonly sender: string;
  readonly senderName?: string;
  /** The local group that it was shared with. */
  readonly group?: string;
  /** As the peer announced it: several say `file` for a folder. */
  readonly resourceType: string;
  readonly state: ReceivedState;
  /** Why it was revoked. */
  readonly reason?: string;
  /** Also true if the peer names no permissions. Its WebDAV server then decides for each request. */
  readonly write: boolean;
  readonly reshare: boolean;
  readonly protocols: readonly ShareProtocol[];
  readonly requireMfa: boolean;
  readonly signed: boolean;
  readonly fromContact: boolean;
  /** Bytes, where the peer gave a size. */
  readonly size?: number;
  /** `user@host:port/path`. */
  readonly sshUri?: string;
  /** Set while an accepted share fails to open. It is the time of the last success, or else of the share's arrival. */
  readonly notOpenedSince?: number;
  readonly expiresAt?: number;
  readonly createdAt: number;
}

/** A share that this identity may use at this moment. Never show or log `offer`: it holds the secret. */
export interface OpenShare extends Omit<ReceivedShare, 'fromContact' | 'notOpenedSince'> {
  readonly offer: Share;
}

export interface ReshareRequest {
  readonly shareWith: string;
  readonly write?: boolean;
}

/** The user whose inbox is meant, with their groups. */
export type Recipient = Pick<Identity, 'user' | 'groups'>;

/** Every method throws 404 for a share that was sent neither to the recipient nor to one of their groups. */
export interface Inbox {
  /** Newest first, in every state. */
  list(recipient: Recipient): Promise<ReceivedShare[]>;
  get(recipient: Recipient, id: string): Promise<ReceivedShare>;
  accept(recipient: Recipient, id: string): Promise<ReceivedShare>;
  /** Declines a pending share, or drops an accepted one. This cannot be undone. */
  decline(recipient: Recipient, id: string): Promise<ReceivedShare>;
  /** Gives it another `folder`, for this recipient alone. 409 if another live share has that name. */
  rename(recipient: Recipient, id: string, name: string): Promise<ReceivedShare>;
  /** Asks the owner's server to share it with somebody else too. */
  reshare(identity: Identity, id: string, request: ReshareRequest): Promise<{ state: 'sent' | 'queued' }>;
  /**
   * Checks user, group, state, expiry, policy and second factor. Every entry point must call it for each request.
   * Throws 404 for a share that is not accepted and live, and 403 `peer_denied` or `mfa_required`.
   */
  open(identity: Identity, id: string): Promise<OpenShare>;
  /** Like `open`, but finds the share by its `folder`. */
  openFolder(identity: Identity, folder: string): Promise<OpenShare>;
  /** Lists the shares that this identity can `open`. */
  openable(identity: Identity): Promise<ReceivedShare[]>;
  /** `accept` waits for the listener, which must not throw. */
  onAccepted(listener: (share: ReceivedShare) => Promise<void>): void;
  /** Calls `listener` for each new share, once for each recipient, on the replica that received it. */
  onNewShare(listener: (user: string, share: ReceivedShare) => void): void;
}
