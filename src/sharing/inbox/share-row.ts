import type { MasterKey } from '../../crypto/master-key.ts';
import { changeReceived, releaseFolderKeys } from '../../db/sharing/received.ts';
import { serverOf } from '../../db/sharing/server-column.ts';
import type { InboxEntryRow, ReceivedShareRow } from '../../db/sharing/tables.ts';
import { formatAddress } from '../../ocm/address.ts';
import type { ShareNotification } from '../../ocm/notification.ts';
import { formatSshUri, type Share, secretOf } from '../../ocm/share.ts';
import type { Change } from '../change.ts';
import { type Context, hasLapsed } from '../context.ts';
import { forgetSecret } from '../outbox/compaction.ts';
import type { ShareProtocol } from '../sent/types.ts';
import type { ReceivedShare, ReceivedState } from './types.ts';

/** A sender ends a share by its own clock. An unshare this shortly before the expiry therefore counts as the expiry. */
const CLOCK_SKEW_MS = 2000;

type Summary = Pick<
  ReceivedShare,
  | 'name'
  | 'description'
  | 'ownerName'
  | 'sender'
  | 'senderName'
  | 'resourceType'
  | 'protocols'
  | 'requireMfa'
  | 'size'
  | 'sshUri'
>;

/**
 * Identifies a share, to recognise a repeat. It includes the secret, so a forgery cannot take the real share's place.
 */
export function fingerprintOf(masterKey: MasterKey, share: Share): string {
  const { owner, providerId, shareType, shareWith, code, ssh } = share;
  return masterKey.hash(
    JSON.stringify([owner.host, providerId, shareType, shareWith.id, secretOf(share) ?? ssh, code]),
  );
}

export function summaryOf(share: Share): Summary {
  const { owner, sender, webdav, webapp, ssh } = share;
  // The owner's server cannot vouch for a sender on another server, so the owner is shown in that case.
  const vouched = sender.host === owner.host;
  const protocols: ShareProtocol[] = [];
  if (webdav && (webdav.accessTypes.includes('remote') || !webdav.accessTypes.includes('datatx')))
    protocols.push('webdav');
  if (webdav?.accessTypes.includes('datatx')) protocols.push('datatx');
  if (webapp) protocols.push('webapp');
  if (ssh) protocols.push('ssh');
  return {
    name: share.name,
    description: share.description,
    ownerName: share.ownerDisplayName,
    sender: formatAddress(vouched ? sender : owner),
    senderName: vouched ? (share.senderDisplayName ?? share.ownerDisplayName) : share.ownerDisplayName,
    resourceType: share.resourceType,
    protocols,
    requireMfa: share.requirements.includes('must-use-mfa'),
    size: webdav?.size,
    sshUri: ssh && formatSshUri(ssh),
  };
}

export function readSummary(row: ReceivedShareRow): Summary {
  return JSON.parse(row.summary) as Summary;
}

/** Expiry is computed here and not stored, because an extension may arrive after the old expiry has passed. */
export function stateOf(row: ReceivedShareRow, entry: InboxEntryRow): ReceivedState {
  if (entry.state === 'declined') return 'declined';
  if (row.state !== 'live') return row.state;
  return hasLapsed(row) ? 'expired' : entry.state;
}

export function viewOf(row: ReceivedShareRow, entry: InboxEntryRow, contacts: ReadonlySet<string>): ReceivedShare {
  const summary = readSummary(row);
  return {
    ...summary,
    id: row.id,
    folder: entry.folder,
    path: `/ocm/received/${encodeURIComponent(entry.folder)}`,
    peer: row.peer,
    owner: row.owner,
    group: row.shareType === 'group' ? row.recipient : undefined,
    state: stateOf(row, entry),
    reason: row.reason ?? undefined,
    write: row.write === 1,
    reshare: row.reshare === 1,
    signed: row.signed === 1,
    fromContact: contacts.has(row.owner) || contacts.has(summary.sender),
    expiresAt: row.expiresAt ?? undefined,
    createdAt: row.createdAt,
  };
}

export function offerOf(masterKey: MasterKey, row: ReceivedShareRow): Share | undefined {
  return row.offer === null ? undefined : (JSON.parse(masterKey.open(row.offer)) as Share);
}

type Answer =
  | { type: 'SHARE_ACCEPTED' | 'SHARE_DECLINED' }
  | Omit<Extract<ShareNotification, { type: 'REQUEST_RESHARE' }>, 'providerId' | 'resourceType'>;

/** Queues a notification to the share's owner, and returns its id. */
export function tellOwner(
  context: Context,
  tx: Change,
  row: ReceivedShareRow,
  user: string,
  answer: Answer,
): Promise<string> {
  const offer = offerOf(context.masterKey, row);
  const about = {
    providerId: row.providerId,
    resourceType: offer?.resourceType ?? 'file',
    shareType: row.shareType,
    sharedSecret: offer && secretOf(offer),
  };
  const message = { type: 'notification', notification: { ...about, ...answer } } as const;
  return context.outbox.add(tx, { server: serverOf(row), user, shareId: row.id, message });
}

export function endingOf(row: ReceivedShareRow): 'revoked' | 'expired' {
  return row.expiresAt !== null && row.expiresAt <= Date.now() + CLOCK_SKEW_MS ? 'expired' : 'revoked';
}

/** Ends a received share and erases its secret. The row stays, so that no repeat or replay can bring the share back. */
export async function closeReceived(
  tx: Change,
  masterKey: MasterKey,
  id: string,
  state: Exclude<ReceivedShareRow['state'], 'live'>,
  reason?: string,
): Promise<void> {
  await changeReceived(tx, id, { state, reason: reason ?? null, offer: null, endedAt: Date.now() });
  await releaseFolderKeys(tx.sql, id);
  await forgetSecret(tx.sql, masterKey, id);
}
