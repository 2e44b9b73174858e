import { lstat, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { joinPaths, pathFromText, type SafePath } from '../dav/path.ts';
import type { Entry, FileSystem } from './file-system.ts';
import { membersOf } from './reading.ts';
import { hiddenBeside } from './safe-writes/intent.ts';

const MAX_COMPARED_ENTRIES = 100;
/** Stores cut or round a time to the second. */
const TIME_TOLERANCE_MS = 1000;

/** Whether the disk has at `file` what the store has listed for it. `listed` is undefined if the store left it out. */
export async function agreesWithDisk(file: string, listed: Entry | undefined): Promise<boolean> {
  // Many stores leave out links and devices.
  if (!listed)
    return lstat(file).then(
      (stats) => !stats.isFile() && !stats.isDirectory(),
      () => true,
    );
  const stats = await stat(file).catch(() => undefined);
  if (stats?.isDirectory() !== listed.isFolder) return false;
  const { size = stats.size, modified = stats.mtimeMs } = listed;
  return listed.isFolder || (size === stats.size && Math.abs(modified - stats.mtimeMs) <= TIME_TOLERANCE_MS);
}

/** Undefined if the store takes no file there. */
async function showsNewFile(files: FileSystem, path: SafePath, top: string): Promise<boolean | undefined> {
  const hidden = hiddenBeside(joinPaths(path, pathFromText('file')));
  try {
    await files.write(hidden, { body: Readable.from([]), size: 0 });
    return !(await agreesWithDisk(join(top, ...hidden), undefined));
  } catch {
    return undefined;
  } finally {
    await files.remove(hidden, { isFolder: false }).catch(() => {});
  }
}

/**
 * Tries whether `top` is the folder behind `files`, at `path` below both, and resolves to the evidence if it is not. An
 * old copy of the store lists just the same, so a hidden file is written where that is allowed.
 */
export async function findMismatch(
  files: FileSystem,
  path: SafePath,
  top: string,
  mayWrite: boolean,
): Promise<string | undefined> {
  const folder = join(top, ...path);
  const shows = mayWrite ? await showsNewFile(files, path, top) : undefined;
  if (shows !== undefined) return shows ? undefined : `a file that was written to the store is not in ${folder}`;
  let compared = 0;
  for await (const entry of membersOf(files, path)) {
    if (!(await agreesWithDisk(join(folder, entry.name), entry)))
      return `the store lists ${JSON.stringify(entry.name)}, which is missing or different in ${folder}`;
    if (++compared === MAX_COMPARED_ENTRIES) break;
  }
  return undefined;
}
