import { randomUUID } from 'node:crypto';
import { joinPaths, pathFromText, pathToText, type SafePath, slicePath } from '../../dav/path.ts';
import type { IntentRow } from '../../db/writes/tables.ts';
import type { FileEvent } from '../events.ts';
import type { Entry } from '../file-system.ts';
import { isInTrash, type Location } from '../location.ts';

export const UPLOAD_PREFIX = '.ocm-upload-';

/** What a write is about to do at a location, with all that is needed to finish or undo it after a crash. */
export interface Intent extends Location {
  /**
   * - `stage` fills `staged`, which is worth nothing yet.
   * - `replace` gives the path to `staged`, which is whole, or on pass-through to a copy.
   * - `move` gives the path to what is at `from`.
   * - `remove` deletes what is at the path.
   * - `refill` writes the new file at the path onto the old one at `staged` too, to keep its mode.
   * - `restore` means that whatever is at `aside` belongs at the path, and that `staged` is worth nothing.
   * - `fill` and `clear` are the halves of a move by copying. `fill` copies `from` to the path, and `clear` then
   *   deletes `from`. They are settled before the intent of the write that the move belongs to.
   */
  readonly action: IntentRow['action'];
  readonly user: string;
  /** Whether the thing that is written, moved or removed is a folder. */
  readonly isFolder: boolean;
  /** What is at the path of a `replace` or `move` beforehand. */
  readonly replaces?: 'file' | 'folder';
  readonly from?: Location;
  readonly staged?: SafePath;
  /** Where the old file or folder waits until its replacement is in place. */
  readonly aside?: SafePath;
  /** `aside` is in the trash, and stays there. */
  readonly keepsAside?: boolean;
  /** A move from a leaver's home, after which its shares are those of `user`. */
  readonly handsOver?: boolean;
  /** The `versionOf` the entry that is removed or moved. Another version under that name may be a different file. */
  readonly sourceVersion?: string;
  /**
   * On pass-through, the `versionOf` the entry that is replaced. If that version is still there, the write has not
   * touched it.
   */
  readonly oldVersion?: string;
  /** Set for a pass-through write whose login the sidecar could not confirm, so that anybody may have sent it. */
  readonly isAnonymous?: boolean;
  /** Limits how long an anonymous write pauses the shares that it affects. With `never`, no write waits for it either. */
  readonly pauses?: 'never' | 'until answered';
}

/**
 * After `failed`, the destination is unchanged, but a part of the source may be gone. After `mixed`, the state of both
 * is unknown.
 */
export type Outcome = 'done' | 'failed' | 'mixed';

/** A share, and its path when the write began. */
export interface AffectedShare {
  readonly id: string;
  readonly user: string;
  readonly path: string;
  /** True if its root lies in what is removed or moved, and false if it lies in what is replaced. */
  readonly leaves: boolean;
}

/**
 * The hooks through which shares learn of writes. The sharing layer registers them, since this layer cannot import it.
 */
export interface ShareRules {
  /** The owner of any share at or below the location. */
  sharerAt(location: Location): Promise<string | undefined>;
  /** The shares that the write would end or move. */
  affectedBy(intent: Intent): Promise<AffectedShare[]>;
  /** A write is about to affect these shares. Holds those whose root is no longer the one that was shared. */
  beforeWrite(shares: readonly AffectedShare[]): Promise<void>;
  /** Nothing is at this location, and something new is about to take its name. */
  foundMissing(location: Location): Promise<void>;
  /** Ends, moves or holds the affected shares. It may be called twice for one outcome. */
  conclude(intent: Intent, outcome: Outcome, shares: readonly AffectedShare[]): Promise<void>;
}

/** An unused name beside `path` that no listing shows. */
export function hiddenBeside(path: SafePath): SafePath {
  return joinPaths(slicePath(path, 0, -1), pathFromText(UPLOAD_PREFIX + randomUUID()));
}

export function rowOf(id: string, intent: Intent, shares: readonly AffectedShare[], watchUntil?: number): IntentRow {
  const { user, action, space, path, ...details } = intent;
  const texts = { path: pathToText(path), details: JSON.stringify(details), shares: JSON.stringify(shares) };
  return { id, user, action, space, ...texts, watchUntil: watchUntil ?? null };
}

export function intentOf({ user, action, space, path, details }: IntentRow): Intent {
  return { ...JSON.parse(details), user, action, space, path: pathFromText(path) };
}

export function sharesOf(row: IntentRow): AffectedShare[] {
  return JSON.parse(row.shares);
}

/** The ids of the shares that do not open because of this intent. */
export function pausedBy(row: IntentRow): string[] {
  const intent = intentOf(row);
  if (intent.pauses === 'never') return [];
  // If the store still carries out the request later, these shares would at once open other files.
  const isPaused = ({ leaves }: AffectedShare): boolean =>
    row.watchUntil === null || (!leaves && !intent.pauses && replacesInStore(intent));
  return sharesOf(row)
    .filter(isPaused)
    .map(({ id }) => id);
}

/**
 * Whether the store itself overwrites the old file or folder, with no hidden copy of ours, as on pass-through. After a
 * failure, the old one, the new one or only a part may be left.
 */
export function replacesInStore({ action, replaces, staged, aside }: Intent): boolean {
  return action !== 'restore' && replaces !== undefined && !staged && !aside;
}

export function isMoveByCopying({ action }: Pick<Intent, 'action'>): boolean {
  return action === 'fill' || action === 'clear';
}

export function versionOf({ etag, modified, size }: Entry): string {
  return `${etag} ${modified} ${size}`;
}

/** Builds the event of a recovered write from its intent, which lacks some details. */
export function eventOf({ action, space, path, from, user, isFolder, aside, keepsAside }: Intent): FileEvent {
  const common = { location: { space, path }, isFolder, by: { user } };
  if (action === 'remove') return { ...common, action: 'removed' };
  if (from && isInTrash(path) && !isInTrash(from.path))
    return { ...common, action: 'removed', location: from, keptAs: path };
  return {
    ...common,
    action: from ? 'moved' : isFolder ? 'made' : 'wrote',
    from,
    keptAs: keepsAside ? aside : undefined,
  };
}
