import type { Flag } from '../sharing/tables.ts';

/** What lies at `.ocm-trash/ID` in a space. */
export interface TrashRow {
  id: string;
  space: string;
  /** Where it was. */
  path: string;
  /** A hash of the space and the path, in any spelling. */
  pathKey: string;
  kind: 'deleted' | 'replaced';
  /** `pending` until the store has confirmed it. `thinned` is a version that is to stay until it expires. */
  state: 'pending' | 'kept' | 'thinned';
  isFolder: Flag;
  size: number | null;
  modified: number | null;
  /** The user whose credentials reach the item. */
  user: string;
  /** A user's name, or a recipient's address. */
  by: string;
  /** The share whose recipient caused it. */
  shareId: string | null;
  /**
   * How this version had come there. Whoever replaced it `wrote` it or only `moved` it there; or another recipient of
   * the same share or its reshares had, which is `reshared`; or anybody else had.
   */
  lastChange: 'wrote' | 'moved' | 'reshared' | 'other';
  at: number;
}

/** One change to a file, or an hour's reads of a share. */
export interface ActivityRow {
  id: string;
  at: number;
  /** Orders the rows. It is the time in microseconds, made to rise with each row of a process. */
  position: number;
  action: 'read' | 'wrote' | 'made' | 'removed' | 'moved';
  space: string;
  path: string;
  pathKey: string;
  /** For a move, where the file came from. */
  source: string | null;
  /** How many segments of `path` led to the share's root, which may have moved since. */
  rootDepth: number;
  by: string;
  shareId: string | null;
  isFolder: Flag;
  /** Nothing was replaced. */
  created: Flag;
  /** These three describe the file that the change left, to tell later whether it is still that one. */
  size: number | null;
  etag: string | null;
  modifiedBy: number;
  /**
   * The trash item with what was removed or replaced. If that was not kept, the same writer's first version of the
   * hour.
   */
  trashId: string | null;
  keptAt: number | null;
  /** For `read`, the number of downloads. */
  count: number;
  /** The rollback that made this change. */
  rollbackId: string | null;
  /** 1 for a rollback step that took back a recipient's change. Later rollbacks skip such rows. */
  undoes: Flag;
  undone: Flag;
}

export interface RollbackRow {
  id: string;
  shareId: string;
  /** Who asked for it. */
  user: string;
  /** Null where it takes back the share's previous rollback. */
  since: number | null;
  /** 1 for a rollback of the recipient's changes. 0 for the undoing of a rollback, which brings those changes back. */
  undoes: Flag;
  stepsTotal: number;
  stepsDone: number;
  /** Why it waits. */
  reason: string | null;
  /** Null once it has finished. */
  dueAt: number | null;
  createdAt: number;
}

export interface StepRow {
  rollbackId: string;
  position: number;
  action: 'restore' | 'remove' | 'move' | 'leave';
  /** Below the share's root, as `source` is. */
  path: string;
  source: string | null;
  trashId: string | null;
  reason: string | null;
}

export interface TrashTables {
  trash: TrashRow;
  activity: ActivityRow;
  rollbacks: RollbackRow;
  rollbackSteps: StepRow;
}
