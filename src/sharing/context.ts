import type { Runtime } from '../db/runtime.ts';
import type { FolderEtags } from '../files/folder-etags/index.ts';
import type { Writes } from '../files/safe-writes/writes.ts';
import type { Server } from '../ocm/address.ts';
import type { Peers } from '../peers/index.ts';
import type { Store } from '../store/index.ts';
import type { Users } from '../users/index.ts';
import type { Contacts } from './contacts/types.ts';
import type { Outbox } from './outbox/index.ts';

/** What `createSharing` is built on. */
export interface Foundations extends Runtime {
  readonly store: Store;
  readonly writes: Writes;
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
  /** Otherwise anyone may have written it. */
  readonly signed: boolean;
  /** Only a verified message has one. */
  readonly journalId?: number;
  /** The signature leaves the number out, so whoever saw the message can send it again with another. */
  readonly numberUnsigned?: boolean;
  /** The peer has used this number before, for another message: it was restored from a backup. */
  readonly reused?: boolean;
}

export function hasLapsed(share: { readonly expiresAt?: number | null }): boolean {
  return (share.expiresAt ?? Number.POSITIVE_INFINITY) <= Date.now();
}

/** Whether outside text can be one of our ids. PostgreSQL fails on some characters rather than finding nothing. */
export function isId(text: string): boolean {
  return /^[\w-]{1,64}$/.test(text);
}
