import { joinPaths, pathFromText, pathToText, ROOT, type SafePath, slicePath } from '../../dav/path.ts';
import type { Logger } from '../../lib/log.ts';
import { isUnanswered, unavailable } from '../errors.ts';
import type { Cancel, Entry, FileSystem } from '../file-system.ts';
import type { Spaces } from '../space.ts';
import { removeDuplicates } from './duplicates.ts';
import { type Intent, isMoveByCopying, type Outcome, replacesInStore, versionOf } from './intent.ts';
import { finishRefill } from './refill.ts';

const MAX_RECOVERED_STEM = 50;

export interface Recovery {
  readonly spaces: Spaces;
  readonly log: Logger;
  /** No later write to the path has been let through yet. */
  readonly isFirstLook: boolean;
  /** The store never said how the write ended. */
  readonly unanswered: boolean;
  readonly cancel?: Cancel;
}

export async function discard(backend: FileSystem, path: SafePath, cancel?: Cancel): Promise<void> {
  const entry = await backend.stat(path, { cancel });
  if (entry) await backend.remove(path, { isFolder: entry.isFolder, cancel });
}

/** Returns a visible name beside `path`, such as `Plans (recovered 1a2b3c4d)`. */
function recoveredName(path: SafePath, hidden: SafePath): SafePath {
  const stem = [...(path.at(-1) ?? '')].slice(0, MAX_RECOVERED_STEM).join('');
  return joinPaths(slicePath(path, 0, -1), pathFromText(`${stem} (recovered ${hidden.at(-1)?.slice(-8)})`));
}

/**
 * Finds out from the store what became of a write that failed or was cut off, and finishes or undoes it. Nothing that
 * was set aside is deleted unless its replacement is in place. Throws if the store cannot tell, and may be run again.
 * It leaves `staged` where that is still there.
 */
export async function recover(intent: Intent, recovery: Recovery): Promise<Outcome> {
  const { spaces, log, isFirstLook, unanswered, cancel } = recovery;
  const { action, user, path, from, staged, aside, isFolder } = intent;
  const { backend } = spaces.open(intent.space, user);
  const look = (at: SafePath): Promise<Entry | undefined> => backend.stat(at, { isFolder, cancel });
  const rename = (hidden: SafePath, entry: Entry, to: SafePath): Promise<unknown> =>
    backend.move(hidden, to, { isFolder: entry.isFolder, overwrite: false, cancel });
  // Before the first look, the write may have succeeded and somebody may have created something new under the name.
  const isNewThing = (entry: Entry | undefined): boolean =>
    isFirstLook && unanswered && entry !== undefined && versionOf(entry) !== intent.sourceVersion;
  if (action === 'stage') return 'failed';

  const there = await look(path);
  // An unmounted disk looks as if everything on it had been deleted.
  if (!there && path.length > 0 && !(await backend.stat(ROOT, { isFolder: true, cancel })))
    throw unavailable('the space is missing');
  if (from && isMoveByCopying(intent)) {
    const [spare, kept] = action === 'fill' ? [path, from.path] : [from.path, path];
    // A source that is shorter than its copy has been edited since, and must stay.
    await removeDuplicates(backend, spare, kept, { mayBePartial: action === 'fill', cancel }).catch(
      (error: unknown) => {
        // If the store refuses, trying again will not help, and both copies stay.
        if (isUnanswered(error)) throw error;
        log.warn({ err: error, space: intent.space, path: pathToText(spare) }, 'a failed move has left a copy behind');
      },
    );
    return 'done';
  }
  if (action === 'refill' && staged) {
    await finishRefill(backend, log, { path, aside: staged, options: { cancel } });
    return 'failed';
  }
  if (action === 'remove') return there ? (isNewThing(there) ? 'mixed' : 'failed') : 'done';

  const source = from && (await spaces.open(from.space, user).backend.stat(from.path, { isFolder, cancel }));
  const waiting = staged && (await look(staged));
  const old = aside && (await look(aside));
  const hasLeft = action === 'move' ? !source : action === 'replace' && staged !== undefined && !waiting;
  if (hasLeft && there?.isFolder === isFolder) {
    // Other writes have been allowed since the first look, and one of them may have had the same effect.
    if (from && !isFirstLook && versionOf(there) !== intent.sourceVersion) return 'mixed';
    if (aside && old && !intent.keepsAside) await backend.remove(aside, { isFolder: old.isFolder, cancel });
    return 'done';
  }

  if (aside && old && !there) {
    await rename(aside, old, path);
    return 'failed';
  }
  if (aside && old) {
    if (intent.keepsAside) return 'mixed';
    const recovered = recoveredName(path, aside);
    await rename(aside, old, recovered);
    log.error({ space: intent.space, path: pathToText(recovered) }, 'what a failed write had set aside has a new name');
    return 'mixed';
  }
  // Some stores delete the destination of a MOVE first, and may then fail.
  if (isFirstLook && overwritesDirectly(intent) && staged && waiting && !there) {
    await rename(staged, waiting, path);
    return 'done';
  }
  const isTouched = replacesInStore(intent) && there && versionOf(there) !== intent.oldVersion;
  const displaces = isFolder || intent.replaces === 'folder';
  return (isTouched && displaces) || isNewThing(source) ? 'mixed' : 'failed';
}

/** Whether the store is told to move a staged file onto the old one. */
export function overwritesDirectly({ action, staged, replaces, aside }: Intent): boolean {
  return action === 'replace' && staged !== undefined && replaces !== undefined && aside === undefined;
}
