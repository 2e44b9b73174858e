import { SidecarError } from '../../lib/errors.ts';
import { formatAddress, readAddress } from '../../ocm/address.ts';
import type { Share } from '../../ocm/share.ts';
import type { Context } from '../context.ts';
import { summaryOf } from './share-row.ts';

export interface Recipients {
  /** The user or group that `shareWith` means, as we spell it. */
  readonly name: string;
  readonly members: readonly string[];
  /** The members who have the share's owner or sender as a contact. */
  readonly withContact: ReadonlySet<string>;
}

/** Finds whom an incoming share is for. Throws 403 if it needs an invite, and 400 if it names nobody. */
export async function recipientsOf(context: Context, share: Share): Promise<Recipients> {
  const { users, contacts, settings } = context;
  const { requireInvite } = settings.current.peers;
  const holders = new Set<string>();
  for (const address of new Set([formatAddress(share.owner), summaryOf(share).sender])) {
    for (const user of await contacts.holders(address)) holders.add(user);
  }
  // Refuse before looking up the recipient, so that an uninvited sender cannot learn which users exist.
  if (requireInvite && holders.size === 0) throw inviteRequired(context, share);

  const isGroup = share.shareType === 'group';
  const name = isGroup ? share.shareWith.id : await findUser(context, share.shareWith.id, holders);
  const members = name === undefined ? [] : isGroup ? await users.members(name) : [name];
  const withContact = new Set(members.filter((user) => holders.has(user)));
  if (requireInvite && withContact.size === 0) throw inviteRequired(context, share);
  if (name !== undefined && members.length > 0) return { name, members, withContact };
  throw new SidecarError(400, 'no_such_recipient', `shareWith names no ${share.shareType} on this server`, {
    field: 'shareWith',
  });
}

/**
 * oCIS adds our host to an id that has no `@`, and so writes `alice@host@host`. That is also the right address of a user
 * named `alice@host`. If both exist, the one who has exchanged an invite with the sender is meant.
 */
async function findUser(context: Context, id: string, holders: ReadonlySet<string>): Promise<string | undefined> {
  const asWritten = await spellingOf(context, id);
  const inner = readAddress(id);
  if (inner?.host !== context.peers.self.host || (asWritten !== undefined && holders.has(asWritten))) return asWritten;
  const withoutHost = await spellingOf(context, inner.id);
  return withoutHost !== undefined && holders.has(withoutHost) ? withoutHost : (asWritten ?? withoutHost);
}

/** Finds the user whom `id` means, since people type addresses in any case. Undefined if it fits nobody, or several. */
async function spellingOf({ users, store }: Context, id: string): Promise<string | undefined> {
  const known = await users.spellings(id);
  if (known.includes(id)) return id;
  const [only] = known.length === 1 ? known : [];
  if (await users.exists(id)) {
    // The store has a home with this spelling. If the store ignores case, that home belongs to the known user.
    const abilities =
      only === undefined ? undefined : await store.spaces.open(store.spaces.homeOf(only), only).abilities();
    return abilities?.ignoresCase ? only : id;
  }
  // A user who has never signed in is known only by their home. We cannot try every spelling, so try lower case.
  const lowerCase = id.toLowerCase();
  const candidates = new Set(lowerCase !== id && (await users.exists(lowerCase)) ? [...known, lowerCase] : known);
  return candidates.size === 1 ? [...candidates][0] : undefined;
}

function inviteRequired({ audit }: Context, { owner, shareWith }: Share): SidecarError {
  audit('policy.refused', {
    rule: 'requireInvite',
    peer: owner.host,
    owner: formatAddress(owner),
    recipient: shareWith.id,
  });
  const message = 'This server takes shares only from contacts. Exchange an invite first.';
  return new SidecarError(403, 'invite_required', message);
}
