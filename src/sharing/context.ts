import type { Runtime } from '../db/runtime.ts';
import type { FolderEtags } from '../files/folder-etags/index.ts';
import type { Files } from '../files/index.ts';
import type { Writes } from '../files/safe-writes/writes.ts';
import type { Server } from '../ocm/address.ts';
import type { Peers } from '../peers/index.ts';
import type { Store } from '../store/index.ts';
import type { Users } from '../users/index.ts';
import type { Contacts } from './contacts/types.ts';
import type { Outbox } from './outbox/index.ts';

/** The services that `createSharing` needs. */
export interface Foundations extends Runtime {
  readonly store: Store;
  readonly writes: Writes;
  readonly files: Files;
  readonly folderEtags: FolderEtags;
  readonly peers: Peers;
  readonly users: Users;
}

export interface Context extends Foundations {
  readonly outbox: Outbox;
  readonly contacts: Contacts;
}

/** Where an incoming message came from, live or replayed. */
export interface Origin {
  readonly server: Server;
  /** The message's signature was verified. Otherwise anyone may have written it. */
  readonly signed: boolean;
  /** The message's number in the peer's journal. It is taken only from a signed message. */
  readonly journalId?: number;
  /**
   * The signature does not cover the journal number, so anyone who saw the message can resend it with another number.
   */
  readonly numberUnsigned?: boolean;
  /** The peer has used this number before for a different message, which means that it was restored from a backup. */
  readonly reused?: boolean;
}

export function hasLapsed(share: { readonly expiresAt?: number | null }): boolean {
  return (share.expiresAt ?? Number.POSITIVE_INFINITY) <= Date.now();
}

/**
 * Whether untrusted text can be one of our ids. Check before a query: PostgreSQL raises an error for some characters.
 */
export function isId(text: string): boolean {
  return /^[\w-]{1,64}$/.test(text);
}
