import { joinPaths, pathFromText, pathToText, type SafePath, slicePath } from '../../dav/path.ts';
import type { Sql } from '../../db/database.ts';
import { type Changes, isOverridden, lastChangeAt, listChanges } from '../../db/trash/activity.ts';
import { findItem } from '../../db/trash/items.ts';
import type { ActivityRow, StepRow } from '../../db/trash/tables.ts';
import { isUnchangedSince } from '../../files/activity.ts';
import type { Entry } from '../../files/file-system.ts';
import { pathInTrash } from '../../files/trash/items.ts';
import type { Preview } from './preview.ts';

const PAGE = 500;
const MAX_COPY_DEPTH = 64;
export const CHANGED = 'Somebody else has changed it since.';

export type Step = Omit<StepRow, 'rollbackId' | 'position'>;

function step(action: Step['action'], path: SafePath, more: Partial<Step> = {}): Step {
  return { action, path: pathToText(path), source: null, trashId: null, reason: null, ...more };
}

/** Works out the steps that take changes back, newest change first, each on the tree that the steps before it leave. */
export async function* planSteps(sql: Sql, space: string, tree: Preview, changes: Changes): AsyncGenerator<Step> {
  /** The trash items already restored. Many overwrites share one item, and only the newest of them gets a step. */
  const handled = new Set<string>();
  const left = new Set<string>();

  function leave(path: SafePath, reason: string): Step[] {
    const isNews = !left.has(pathToText(path));
    left.add(pathToText(path));
    return isNews ? [step('leave', path, { reason })] : [];
  }

  /** Whether a folder that a change made holds anything from after that change. */
  async function holdsNewer(folder: SafePath, change: ActivityRow): Promise<boolean> {
    for await (const { name, isFolder, modified = 0 } of tree.members(folder)) {
      // The size is 0 for a folder that was created empty, so every member is newer. For a copied folder it is null.
      if (change.size === 0 || folder.length > MAX_COPY_DEPTH) return true;
      if (isFolder ? await holdsNewer(joinPaths(folder, pathFromText(name)), change) : modified > change.modifiedBy)
        return true;
    }
    return false;
  }

  async function isStillTheirs(change: ActivityRow, path: SafePath, entry: Entry | undefined): Promise<boolean> {
    const { at, verdict } = tree.contentOf(path);
    if (verdict === 'not theirs' || (!entry && !verdict)) return false;
    if (entry?.isFolder && change.isFolder) return change.action === 'moved' || !(await holdsNewer(path, change));
    if (await isOverridden(sql, change, changes)) return false;
    const hasMoved = at === null || pathToText(at) !== change.path;
    if (verdict === 'theirs' || !entry || isUnchangedSince(change, entry, hasMoved)) return true;
    // An earlier rollback to a later time may have put their version back.
    const last = await lastChangeAt(sql, change.pathKey);
    return last?.undoes === 1 && isUnchangedSince(last, entry);
  }

  async function hasRoom(path: SafePath): Promise<boolean> {
    return !(await tree.stat(path)) && (await tree.stat(slicePath(path, 0, -1)))?.isFolder === true;
  }

  async function restore({ trashId, rollbackId }: ActivityRow, path: SafePath): Promise<Step[]> {
    const item = trashId === null ? undefined : await findItem(sql, trashId);
    if (!item) return leave(path, 'What was there before is no longer in the trash.');
    if (item.space !== space)
      return leave(path, 'What was there before is in the trash of another home or project folder.');
    // A moved item keeps its time and ETag, which show who wrote it. A copied version has lost them, so its row
    // decides.
    const wasMoved = item.kind === 'deleted' || item.isFolder || rollbackId !== null;
    const wasTheirs = item.lastChange === 'reshared' ? changes.hasReshares : item.lastChange !== 'other';
    const verdict = wasMoved ? undefined : wasTheirs ? 'theirs' : 'not theirs';
    tree.put(path, { at: pathInTrash(item.id), verdict });
    return [step('restore', path, { trashId })];
  }

  async function takeBack(change: ActivityRow): Promise<Step[]> {
    const [path, source] = [change.path, change.source ?? ''].map((text) =>
      slicePath(pathFromText(text), change.rootDepth),
    ) as [SafePath, SafePath];
    const isRepeat = change.trashId !== null && handled.has(change.trashId);
    if (change.trashId !== null) handled.add(change.trashId);
    if (change.action === 'removed') return (await hasRoom(path)) ? restore(change, path) : leave(path, CHANGED);

    const entry = isRepeat ? undefined : await tree.stat(path);
    const isTheirs = !isRepeat && (await isStillTheirs(change, path, entry));
    if (change.action === 'moved') {
      const isFree = await hasRoom(source);
      if (isTheirs && isFree && entry) {
        tree.move(path, source);
        const back = step('move', source, { source: pathToText(path) });
        return change.created ? [back] : [back, ...(await restore(change, path))];
      }
      // The move is not undone, but older changes under the file's old name can still be taken back.
      if (isFree && !change.isFolder) tree.put(source, { at: null, verdict: 'theirs' });
      if (isTheirs && !entry) return change.created ? [] : restore(change, path);
      return isRepeat ? [] : leave(path, isTheirs ? 'Its old name is taken, or its old folder has gone.' : CHANGED);
    }
    if (isRepeat || (!entry && change.created)) return [];
    if (!isTheirs) return leave(path, CHANGED);
    if (!change.created) return restore(change, path);
    tree.put(path, { at: null });
    return [step('remove', path)];
  }

  for (let before: number | undefined = changes.before; before !== undefined; ) {
    const page: ActivityRow[] = await listChanges(sql, { ...changes, before }, PAGE);
    for (const change of page) yield* await takeBack(change);
    before = page.at(-1)?.position;
  }
}
