import type { Transaction } from '../../db/database.ts';
import type { ContactRow } from '../../db/users/tables.ts';
import { type Address, formatAddress, type Server } from '../../ocm/address.ts';
import type { InviteAcceptance, InviteParty } from '../../ocm/invite.ts';
import type { Notification } from '../../ocm/notification.ts';
import type { Peers } from '../../peers/index.ts';
import type { Runtime } from '../../runtime.ts';
import type { Users } from '../../users/index.ts';
import { oneLine } from '../../users/label.ts';
import type { Contact } from './types.ts';

type Message =
  { type: 'invite-accepted'; acceptance: InviteAcceptance } | { type: 'notification'; notification: Notification };
export type Delivery =
  | { outcome: 'delivered'; status: number; body: unknown }
  | { outcome: 'refused'; status: number; body: unknown; reason: string }
  | { outcome: 'waiting'; reason: string };

interface Outbox {
  add(tx: Transaction, entry: { server: Server; user: string; message: Message }): Promise<unknown>;
  deliver(id: string): Promise<Delivery>;
  onSettled(
    type: 'invite-accepted',
    handler: (
      tx: Transaction,
      entry: { user?: string; server: Server; message: Message },
      delivery: Delivery,
    ) => Promise<void>,
  ): void;
}

export interface ContactsContext extends Runtime {
  readonly peers: Peers;
  readonly users: Users;
  readonly outbox: Outbox;
}

export function addressOf({ userId, host }: Pick<Contact, 'userId' | 'host'>): Address {
  return { id: userId, host };
}

export function contactRow(user: string, host: string, party: InviteParty, tokenHash: string): ContactRow {
  const { userId, name = '', email = '' } = party;
  const address = formatAddress(addressOf({ userId, host }));
  return {
    user,
    address,
    userId,
    host,
    name: oneLine(name),
    email: oneLine(email),
    tokenHash,
    journaled: 0,
    createdAt: Date.now(),
  };
}

export function describeContact({ address, userId, host, name, email, createdAt }: ContactRow): Contact {
  return { address, userId, host, name, email, createdAt };
}
