export type Flag = 0 | 1;

export interface SentShareRow {
  id: string;
  key: string;
  /** Who manages it, and whose access to the store it uses. */
  user: string;
  /** Who made it, if it has passed to somebody else since. The peer still knows it as theirs. */
  sender: string | null;
  space: string;
  path: string;
  /** Sorts the shares below a location together: see `rootKeyOf`. */
  rootKey: string;
  /** Which folder on the disk was shared, where the store is on this machine: see `rootOnDisk`. */
  rootIdentity: string | null;
  name: string;
  isFolder: Flag;
  shareWith: string;
  shareType: 'user' | 'group';
  peer: string;
  /** JSON: where the peer is found. */
  server: string;
  state: 'queued' | 'sent' | 'accepted' | 'declined' | 'revoked' | 'expired' | 'failed';
  reason: string | null;
  write: Flag;
  reshare: Flag;
  viewOnly: Flag;
  requireMfa: Flag;
  requireToken: Flag;
  /** JSON. */
  protocols: string;
  secretHash: string;
  /** Sealed, and erased when the share ends. */
  secret: string | null;
  /** JSON: the public keys that the receiver returned. */
  sshKeys: string;
  /** Set by a restore, until the operator confirms the share. */
  held: Flag;
  /** Why the share is held until a user confirms it: its root went missing, or its maker left the project folder. */
  heldFor: 'missing' | 'orphaned' | null;
  /** Set for the few seconds in which another file may take the place of a shared one that has gone. */
  missingSince: number | null;
  /** While `missingSince` is set: the file's earlier path, if the sidecar saw it go. Equal to `path` after a deletion. */
  formerPath: string | null;
  parentId: string | null;
  /** How many bytes the recipient may add, and has added. A reshare counts against its original's. */
  quota: number | null;
  quotaUsed: number;
  expiresAt: number | null;
  createdAt: number;
  lastUsedAt: number | null;
}

export interface ReceivedShareRow {
  id: string;
  /** A keyed hash of the host, `providerId`, recipient and secret, by which a repeated share is recognised. */
  fingerprint: string;
  peer: string;
  server: string;
  providerId: string;
  owner: string;
  shareType: 'user' | 'group';
  recipient: string;
  /** Null for a share with no secret, which is one over SSH alone. */
  secretHash: string | null;
  /** The sealed message, erased when the share ends. */
  offer: string | null;
  /** JSON: what its recipients are shown. */
  summary: string;
  state: 'live' | 'declined' | 'revoked' | 'expired';
  reason: string | null;
  signed: Flag;
  /** Whether the share came with a number from the sender's journal. */
  numbered: Flag;
  /** The number of the last change that was applied, or 0. */
  changeId: number;
  write: Flag;
  reshare: Flag;
  /** Whether anybody has accepted it. */
  taken: Flag;
  /** Whether anybody has accepted or declined it. Until then it counts as pending. */
  answered: Flag;
  expiresAt: number | null;
  createdAt: number;
  endedAt: number | null;
}

/** One user's answer to a received share. */
export interface InboxEntryRow {
  shareId: string;
  user: string;
  state: 'pending' | 'accepted' | 'declined';
  folder: string;
  /** `folder` without its letter case. Null once the share has ended. */
  folderKey: string | null;
}

/** A name under which a user has, or once had, a received share. It outlives the share's other rows. */
export interface ReceivedNameRow {
  user: string;
  folderKey: string;
  shareId: string;
}

/** What the owner's server last said of a received share's root, and whether it still answers. */
export interface ReceivedRootRow {
  shareId: string;
  /** JSON: file or folder, size, time and ETag. Null until the share has opened once. */
  entry: string | null;
  openedAt: number | null;
  /** Tries that have failed since `openedAt`. */
  failures: number;
  nextTryAt: number;
}

/** A verified unshare or change that arrived before its share. */
export interface EarlyNoticeRow {
  id: string;
  peer: string;
  providerId: string;
  secretHash: string | null;
  /** JSON; null for an unshare. */
  change: string | null;
  journalId: number | null;
  createdAt: number;
}

export interface MessageRow {
  id: string;
  peer: string;
  server: string;
  type: 'share' | 'notification' | 'invite-accepted';
  journalId: number;
  kind: string;
  /** Names the message's queue. The messages of one queue are delivered in the order of `position`. */
  lane: string;
  position: number;
  user: string | null;
  shareId: string | null;
  /** Sealed; null once compacted. */
  body: string | null;
  /** A `superseded` message is replayed but not sent. A `withdrawn` one is neither. */
  state: 'waiting' | 'delivered' | 'refused' | 'superseded' | 'withdrawn';
  /** Whether the peer may have seen it: by an attempt, or by a replay. */
  exposed: Flag;
  /** Its share has ended, so its secret is erased as soon as it has been delivered or refused. */
  spent: Flag;
  attempts: number;
  nextAttemptAt: number;
  failingSince: number | null;
  lastStatus: number | null;
  lastError: string | null;
  createdAt: number;
}

/** The messages of one type to one peer. */
export interface ChannelRow {
  peer: string;
  type: MessageRow['type'];
  lastJournalId: number;
  failures: number;
  retryAt: number;
  /** The peer asked for the pause, so a new message waits too. */
  throttled: Flag;
  failingSince: number | null;
  lastError: string | null;
}

/** A peer whose journal we read. */
export interface FollowedPeerRow {
  peer: string;
  server: string;
  dueAt: number;
  replayedAt: number;
  failures: number;
  /** How many requests for a replay of the whole journal are still open. */
  fullWanted: number;
}

export interface CursorRow {
  peer: string;
  type: MessageRow['type'];
  journalId: number;
}

export interface SeenRow extends CursorRow {
  digest: string;
}

export interface SharingTables {
  sentShares: SentShareRow;
  receivedShares: ReceivedShareRow;
  inboxEntries: InboxEntryRow;
  receivedNames: ReceivedNameRow;
  receivedRoots: ReceivedRootRow;
  earlyNotices: EarlyNoticeRow;
  messages: MessageRow;
  channels: ChannelRow;
  followedPeers: FollowedPeerRow;
  journalCursors: CursorRow;
  journalSeen: SeenRow;
}

export function flagOf(value: boolean | undefined): Flag {
  return value ? 1 : 0;
}
