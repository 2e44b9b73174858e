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

/** Only a hash of the token is stored, so the invite string and its link can be shown only once. */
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
  /** Checks an invite for the page that its link opens. Throws 410 with the reason if it has ended, or 429. */
  checkOpen(token: string, note: RequestNote): Promise<void>;
  /** Accepts another server's invite, in any form that peers hand out. */
  accept(user: string, invite: string): Promise<AcceptedInvite>;
}

export interface InvitedReply {
  /**
   * 409 means that the same person accepted before. The body still names the inviter, in case the first reply was lost.
   */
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
  /** Removes a contact, given by address, name or e-mail, and notifies the contact's server. */
  remove(user: string, contact: string): Promise<Contact>;
  /**
   * Handles `POST /ocm/invite-accepted` after the caller has been authenticated as `recipientProvider`. Throws 400,
   * 429, or 409 if someone else has used the invite. `journaled` says that the message was signed and had a journal
   * number. `note` is absent in a replay.
   */
  invited(acceptance: InviteAcceptance, from: { journaled: boolean; note?: RequestNote }): Promise<InvitedReply>;
  /** Handles a signed `CONTACT_REMOVED`. */
  removedByPeer(user: string, address: string): Promise<void>;
  /** Handles a signed `USER_REMOVED`. */
  remoteUserRemoved(address: string): Promise<void>;
  /**
   * After a full replay that began at `before`, removes the contacts whose invite is not among the journal's `tokens`.
   */
  removeOrphans(host: string, tokens: readonly string[], before: number): Promise<number>;
  /** Deletes the user's invites and contacts as part of `tx`, and gives the servers to tell. */
  removeUser(tx: Transaction, user: string): Promise<Server[]>;
}
