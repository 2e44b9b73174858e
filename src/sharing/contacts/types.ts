import type { Transaction } from '../../db/database.ts';
import type { RequestNote } from '../../lib/request-note.ts';
import type { Server } from '../../ocm/address.ts';
import type { InviteAcceptance } from '../../ocm/invite.ts';
import type { Json } from '../../ocm/message.ts';

export interface Contact {
  /** `userId@host`. */
  readonly address: string;
  /** Byte for byte as the peer gave it. */
  readonly userId: string;
  readonly host: string;
  readonly name: string;
  readonly email: string;
  readonly createdAt: number;
}

export interface Invite {
  readonly id: string;
  readonly state: 'open' | 'accepted' | 'expired';
  /** The inviter's own reminder of whom it is for. */
  readonly label: string;
  readonly createdAt: number;
  readonly expiresAt: number;
  /** The address that accepted it. */
  readonly acceptedBy?: string;
}

/** Only a hash of the token is kept, so these are shown once. */
export interface NewInvite extends Invite {
  readonly invite: string;
  readonly link: string;
}

export type AcceptedInvite =
  | { readonly state: 'accepted'; readonly contact: Contact }
  | { readonly state: 'queued'; readonly host: string; readonly reason: string };

export interface Invites {
  create(user: string, options?: { label?: string }): Promise<NewInvite>;
  list(user: string): Promise<Invite[]>;
  revoke(user: string, id: string): Promise<void>;
  /** For the page behind an invite's link. Throws 410 with the reason if it can no longer be accepted, or 429. */
  checkOpen(token: string, note: RequestNote): Promise<void>;
  /** Takes any form of another server's invite. */
  accept(user: string, invite: string): Promise<AcceptedInvite>;
}

export interface InvitedReply {
  /** 409 is the same person's repeat. It names the inviter too, in case the first reply was lost. */
  readonly status: 200 | 409;
  readonly body: Json;
}

export interface Contacts {
  readonly invites: Invites;
  list(user: string): Promise<Contact[]>;
  addresses(user: string): Promise<readonly string[]>;
  /** The local users who have `address` as a contact. */
  holders(address: string): Promise<string[]>;
  /** Turns a contact's name or e-mail into its address, and leaves any other address alone. 400 if ambiguous. */
  resolve(user: string, recipient: string): Promise<string>;
  /** By address, name or e-mail; tells the peer. */
  remove(user: string, contact: string): Promise<Contact>;
  /**
   * `POST /ocm/invite-accepted`, once the caller is bound to `recipientProvider` and the policy admits it. Throws 400,
   * 409 (used by someone else) or 429. A replay has no `note`. `journaled`: the message was verified and numbered.
   */
  invited(acceptance: InviteAcceptance, from: { journaled: boolean; note?: RequestNote }): Promise<InvitedReply>;
  /** A verified `CONTACT_REMOVED`. */
  removedByPeer(user: string, address: string): Promise<void>;
  /** A verified `USER_REMOVED`. */
  remoteUserRemoved(address: string): Promise<void>;
  /** After a complete replay from 0 that began at `before`, whose acceptances held `tokens`. */
  removeOrphans(host: string, tokens: readonly string[], before: number): Promise<number>;
  /** Deletes the user's invites and contacts as part of `tx`, and gives the servers to tell. */
  removeUser(tx: Transaction, user: string): Promise<Server[]>;
}
