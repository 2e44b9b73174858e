import { randomUUID } from 'node:crypto';
import { randomSecret } from '../../crypto/secret.ts';
import { pathToText } from '../../dav/path.ts';
import { insertSent, liveSentAt } from '../../db/sharing/sent.ts';
import { serverText } from '../../db/sharing/server-column.ts';
import { flagOf, type SentShareRow } from '../../db/sharing/tables.ts';
import { isInTrash } from '../../files/location.ts';
import { sizeOf } from '../../files/size.ts';
import { PROJECT_PREFIX } from '../../files/space.ts';
import { SidecarError } from '../../lib/errors.ts';
import { type Address, formatAddress, parseAddress } from '../../ocm/address.ts';
import type { Peer } from '../../ocm/dialects.ts';
import type { Change } from '../change.ts';
import type { Context } from '../context.ts';
import { checkExpiry, checkOptions, checkWritable } from './options.ts';
import { rootAt } from './roots.ts';
import { isLive, type OfferDetails, offerOf, requestOf } from './share-row.ts';
import type { NewShare } from './types.ts';

const KEY_LENGTH = 24;
/** A repeated command with `--expires 7d` asks for a slightly later time. Within this margin it is the same share. */
const SAME_LIFE_MS = 2000;

export interface Draft {
  readonly row: SentShareRow;
  readonly details: OfferDetails;
}

/** Makes every check that needs the store or the peer. Nothing is stored yet. */
export async function draftShare(context: Context, wanted: NewShare, parentId?: string): Promise<Draft> {
  const { store, peers, users, contacts, masterKey } = context;
  const { user, path } = wanted;
  const protocols = checkOptions(wanted);
  const expiresAt = wanted.expiresAt === undefined ? null : checkExpiry(wanted.expiresAt);
  if (!(await users.exists(user))) {
    throw new SidecarError(404, 'no_such_user', `There is no user ${JSON.stringify(user)}.`, { field: 'user' });
  }
  await users.connections.require(user);
  const space = wanted.space === undefined ? store.spaces.homeOf(user) : PROJECT_PREFIX + wanted.space;
  if (!(await users.roleIn(space, user))) {
    const message = `${user} is in no project folder called ${JSON.stringify(wanted.space)}.`;
    throw new SidecarError(404, 'no_such_space', message, { field: 'space' });
  }
  if (wanted.write) await checkWritable(context, { user, space });
  const literal = wanted.group || parentId !== undefined;
  const recipient = parseAddress(
    literal ? wanted.shareWith : await contacts.resolve(user, wanted.shareWith),
    'shareWith',
  );
  peers.policy.check(recipient.host);

  const { backend } = store.spaces.open(space, user);
  const entry = isInTrash(path) || path.some(store.isHidden) ? undefined : await backend.stat(path);
  if (!entry) {
    const place = wanted.space === undefined ? `the home of ${user}` : `the project folder ${wanted.space}`;
    throw new SidecarError(404, 'no_such_path', `${pathToText(path)} is not in ${place}.`, {
      field: 'path',
      hint: `Give a path below ${wanted.space === undefined ? "the user's home" : 'that'} folder, such as /Documents/plans.`,
    });
  }
  const secret = randomSecret();
  const isFolder = flagOf(entry.isFolder);
  const row: SentShareRow = {
    id: randomUUID(),
    key: randomSecret(KEY_LENGTH),
    user,
    sender: null,
    ...(await rootAt(context, { user, isFolder }, { space, path })),
    name: path.at(-1) ?? wanted.space ?? user,
    isFolder,
    shareWith: formatAddress(recipient),
    shareType: wanted.group ? 'group' : 'user',
    peer: recipient.host,
    server: serverText(recipient),
    state: 'queued',
    reason: null,
    write: flagOf(wanted.write),
    reshare: flagOf(wanted.reshare),
    viewOnly: flagOf(wanted.viewOnly),
    requireMfa: flagOf(wanted.requireMfa),
    requireToken: 0,
    protocols: JSON.stringify(protocols),
    secretHash: masterKey.hash(secret),
    secret: masterKey.seal(secret),
    sshKeys: '[]',
    held: 0,
    heldFor: null,
    missingSince: null,
    formerPath: null,
    parentId: parentId ?? null,
    quota: wanted.quota ?? null,
    quotaUsed: 0,
    expiresAt,
    createdAt: Date.now(),
    lastUsedAt: null,
  };

  const peer = await peers.recall(recipient);
  const { federated } = wanted;
  const { requirements, webappTargets } = peers.requirementsFor(peer, { ...requestOf(row), federated });
  await checkInvite(context, row, recipient, peer);
  const details = {
    ownerName: (await users.profile(user)).name,
    description: wanted.description,
    size: protocols.includes('datatx') ? await sizeOf(backend, path, entry, store.isHidden) : undefined,
    webappTargets,
    federated,
  };
  return { row: { ...row, requireToken: flagOf(requirements.includes('must-exchange-token')) }, details };
}

async function checkInvite({ contacts }: Context, row: SentShareRow, recipient: Address, peer: Peer): Promise<void> {
  if (!peer.dialect.needsInvite) return;
  const known = await contacts.addresses(row.user);
  const vouches = (address: string): boolean =>
    row.shareType === 'group' ? address.endsWith(`@${recipient.host}`) : address === row.shareWith;
  if (known.some(vouches)) return;
  const message = `${peer.host} takes shares only after an invite, and ${row.shareWith} is not a contact of ${row.user}.`;
  throw new SidecarError(409, 'invite_needed', message, {
    field: 'shareWith',
    hint: `Run \`ocm-sidecar invite create --user ${row.user}\` and hand them the invite, or accept theirs with \`invite accept\`.`,
  });
}

/** The live share of the same thing with the same recipient, if there is one. */
export async function twinOf(tx: Change, row: SentShareRow): Promise<SentShareRow | undefined> {
  const same = ['user', 'space', 'path', 'isFolder', 'shareType', 'parentId'] as const;
  const found = await liveSentAt(tx.sql, row.rootKey, row.shareWith);
  return found.find(
    (other) => isLive(other) && other.formerPath === null && same.every((field) => other[field] === row[field]),
  );
}

export function checkSameOptions(existing: SentShareRow, row: SentShareRow): void {
  const differs = (fields: (keyof SentShareRow)[]): boolean => fields.some((field) => existing[field] !== row[field]);
  const life = ({ expiresAt, createdAt }: SentShareRow): number => (expiresAt ?? Number.NaN) - createdAt;
  const sameExpiry = !differs(['expiresAt']) || Math.abs(life(existing) - life(row)) < SAME_LIFE_MS;
  const fixedDiffer = differs(['viewOnly', 'requireMfa', 'protocols']);
  if (!fixedDiffer && sameExpiry && !differs(['write', 'reshare', 'quota'])) return;
  throw new SidecarError(
    409,
    'share_exists',
    `${row.path} is already shared with ${row.shareWith}, with other options.`,
    {
      hint: fixedDiffer
        ? `\`share update\` changes only permissions and expiry: end it with \`share revoke ${existing.id}\`, then share again.`
        : `Change it with \`share update ${existing.id}\`.`,
    },
  );
}

/** Stores the share with the message that tells of it, and returns the message's id. */
export async function storeShare(context: Context, tx: Change, { row, details }: Draft): Promise<string> {
  const share = offerOf(context, row, details);
  const { id, user, path, shareWith, shareType, parentId, expiresAt } = row;
  await insertSent(tx.sql, row);
  tx.afterCommit(() => {
    const { protocols, permissions } = requestOf(row);
    context.audit('share.created', {
      share: id,
      user,
      path,
      shareWith,
      shareType,
      permissions,
      protocols,
      expiresAt,
      parentId,
    });
  });
  return context.outbox.add(tx, { server: share.shareWith, user, shareId: id, message: { type: 'share', share } });
}
