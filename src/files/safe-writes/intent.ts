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
   * - `restore` means that whatever is at `aside` belongs at the path, and that `staged` is worth nothing.
   */
  readonly action: IntentRow['action'];
  readonly user: string;
  /** Of what arrives or is removed. */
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
  /** A `versionOf` what is removed or moved. Another version under its name may be a new thing. */
  readonly sourceVersion?: string;
  /** On pass-through: a `versionOf` what is replaced. If that is still there, the write has not touched it. */
  readonly oldVersion?: string;
  /** On pass-through: nothing shows that its sender can sign in, so it pauses no share and keeps no write waiting. */
  readonly isAnonymous?: boolean;
}

/** `failed` may have removed a part of a source, and left the destination alone. After `mixed`, neither is certain. */
export type Outcome = 'done' | 'failed' | 'mixed';

/** A share, and its path when the write began. */
export interface AffectedShare {
  readonly id: string;
  readonly user: string;
  readonly path: string;
  /** Its root is in what is removed or moved, and not in what is replaced. */
  readonly leaves: boolean;
}

/** How shares hear of writes. They lie above this layer, and plug themselves in. */
export interface ShareRules {
  /** The owner of any share at or below the location. */
  sharerAt(location: Location): Promise<string | undefined>;
  /** The shares that the write would end or move. */
  affectedBy(intent: Intent): Promise<AffectedShare[]>;
  /** Nothing is at this location, and something new is about to take its name. */
  foundMissing(location: Location): Promise<void>;
  /** Applies the outcome to those shares. It may be told of one outcome twice. */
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
  if (intent.isAnonymous) return [];
  // A request that lands late would put something else behind these at once.
  const isPaused = ({ leaves }: AffectedShare): boolean =>
    row.watchUntil === null || (!leaves && replacesInStore(intent));
  return sharesOf(row)
    .filter(isPaused)
    .map(({ id }) => id);
}

/** Whether the store is left to replace the old one in its own way, as on pass-through. It may stop anywhere. */
export function replacesInStore({ action, replaces, staged, aside }: Intent): boolean {
  return action !== 'restore' && replaces !== undefined && !staged && !aside;
}

export function versionOf({ etag, modified, size }: Entry): string {
  return `${etag} ${modified} ${size}`;
}

/** As much of a write's event as its intent tells. */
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
