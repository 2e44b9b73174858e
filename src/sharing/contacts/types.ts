import type { Transaction } from '../../db/index.ts';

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

/** The body of `invite-accepted`. */
export interface Acceptance {
  readonly recipientProvider: string;
  readonly token: string;
  readonly userID: string;
  readonly email: string;
  readonly name: string;
}

/** A peer's final answer to an acceptance; `body` is its parsed JSON, if any. */
export interface AcceptanceReply {
  readonly status: number;
  readonly body: unknown;
}

/** What contacts need of the outbox. */
export interface ContactMessages {
  /**
   * Journals the acceptance and tries it at once. Gives the peer's final answer, or undefined if it stays queued: the
   * outbox then passes the later answer to `contacts.answered`.
   */
  sendAcceptance(user: string, host: string, acceptance: Acceptance): Promise<AcceptanceReply | undefined>;
  /** Journals `CONTACT_REMOVED` as part of `tx`. */
  contactRemoved(tx: Transaction, user: string, contact: Contact): Promise<void>;
}

export type AcceptedInvite =
  | { readonly state: 'accepted'; readonly contact: Contact }
  | { readonly state: 'queued'; readonly host: string };

export interface Invites {
  create(user: string, options?: { label?: string }): Promise<NewInvite>;
  list(user: string): Promise<Invite[]>;
  revoke(user: string, id: string): Promise<void>;
  /** Takes any form of another server's invite. */
  accept(user: string, invite: string): Promise<AcceptedInvite>;
  /**
   * `POST /ocm/invite-accepted`, once the caller is bound to `recipientProvider` and the policy admits it. Gives the
   * reply, or throws 400, 409 or 429. The same person's repeat gets 409 with the inviter, so a lost reply is made good.
   * A replay has no `client`. `journaled` says that the message was verified and numbered.
   */
  redeem(
    acceptance: Acceptance,
    from: { client?: string; journaled: boolean },
  ): Promise<{ status: 200 | 409; body: { userID: string; email: string; name: string } }>;
}

export interface Contacts {
  readonly invites: Invites;
  list(user: string): Promise<Contact[]>;
  /** Without `userId`: whether `user` has any contact on `host`. */
  has(user: string, host: string, userId?: string): Promise<boolean>;
  /** Turns a contact's name or e-mail into its address, and leaves any other address alone. 400 if ambiguous. */
  resolve(user: string, recipient: string): Promise<string>;
  /** By address, name or e-mail; tells the peer. */
  remove(user: string, contact: string): Promise<Contact>;
  /** The final answer to a queued acceptance. Harmless to repeat. */
  answered(user: string, host: string, reply: AcceptanceReply): Promise<void>;
  /** A verified `CONTACT_REMOVED` (with our `user`) or `USER_REMOVED` (without). */
  removedByPeer(tx: Transaction, host: string, userId: string, user?: string): Promise<void>;
  /** After a complete replay from 0 that began at `startedAt`, whose acceptances held `tokens`. */
  removeOrphans(host: string, tokens: readonly string[], startedAt: number): Promise<number>;
  /** Deletes the user's invites and contacts, and gives the hosts to tell. */
  removeUser(tx: Transaction, user: string): Promise<string[]>;
}
