import { pathFromText, pathToText } from '../dav/path.ts';
import type { CopyJobRow } from '../db/copies/tables.ts';
import { PartialFailure } from '../files/errors.ts';
import type { FileSystem } from '../files/file-system.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Progress } from './progress.ts';

const WHY = new Map([
  [403, 'It may not be read or changed.'],
  [409, 'It changed meanwhile, or holds something that was not moved.'],
  [423, 'It is locked.'],
  [424, 'It was skipped, because an earlier file failed.'],
  [507, 'There was no room for it.'],
]);

/** Runs a "Copy to" or "Move to" from the pages. `files` is the tree of all the user's files. */
export async function relocate(
  files: FileSystem,
  job: CopyJobRow,
  progress: Progress,
  cancel: AbortSignal,
): Promise<void> {
  // An interrupted job cannot resume, because its own files at the destination cannot be told from earlier ones.
  if (job.state === 'running') {
    const message = 'The server was restarted half-way. Nothing is lost: what has not arrived is still where it was.';
    throw new SidecarError(409, 'interrupted', message);
  }
  const [from, to] = [pathFromText(job.source ?? ''), pathFromText(job.destination)];
  const options = { overwrite: job.overwrite === 1, cancel, onStreamed: (bytes: number) => progress.streamed(bytes) };
  try {
    await (job.kind === 'move-to' ? files.move : files.copy)(from, to, options);
  } catch (error) {
    if (!(error instanceof PartialFailure)) throw error;
    for (const { path = from, status } of error.failures)
      progress.refused(pathToText(path), WHY.get(status) ?? `It failed with the status ${status}.`);
  }
}
