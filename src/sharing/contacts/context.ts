import type { Runtime } from '../../db/runtime.ts';
import type { ContactRow } from '../../db/users/tables.ts';
import { type Address, formatAddress } from '../../ocm/address.ts';
import type { InviteParty } from '../../ocm/invite.ts';
import type { Peers } from '../../peers/index.ts';
import type { Users } from '../../users/index.ts';
import { oneLine } from '../../users/label.ts';
import type { Outbox } from '../outbox/index.ts';
import type { Contact } from './types.ts';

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
