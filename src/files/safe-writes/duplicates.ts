import { createHash } from 'node:crypto';
import { joinPaths, pathFromText, type SafePath } from '../../dav/path.ts';
import { sliceBytes } from '../../lib/slice-bytes.ts';
import type { Cancel, Entry, FileSystem } from '../file-system.ts';
import { membersOf, streamOf } from '../reading.ts';

/** Whether the file at `whole` starts with all the bytes of the file at `part`. */
export async function startsWith(
  files: FileSystem,
  whole: SafePath,
  part: SafePath,
  cancel?: Cancel,
): Promise<boolean> {
  const ofPart = createHash('sha256');
  let size = 0;
  for await (const chunk of (await streamOf(files, part, { cancel })).body) {
    ofPart.update(chunk);
    size += chunk.length;
  }
  const ofWhole = createHash('sha256');
  for await (const chunk of sliceBytes((await streamOf(files, whole, { cancel })).body, 0, size)) ofWhole.update(chunk);
  return ofPart.digest('hex') === ofWhole.digest('hex');
}

/**
 * Deletes everything at and below `spare` that `kept` also holds, and returns whether nothing is left there. Files are
 * compared by content, because anybody may have written to either path while the sidecar was down. With `mayBePartial`,
 * a file that holds only the start of the other counts as a duplicate too.
 */
export async function removeDuplicates(
  files: FileSystem,
  spare: SafePath,
  kept: SafePath,
  options: { readonly mayBePartial: boolean; readonly cancel?: Cancel },
): Promise<boolean> {
  const { mayBePartial, cancel } = options;
  const [entry, original] = await Promise.all([files.stat(spare, { cancel }), files.stat(kept, { cancel })]);
  if (!entry) return true;
  const { isFolder } = entry;
  if (original?.isFolder !== isFolder) return false;
  const fits = mayBePartial || entry.size === original.size;
  let isDuplicate = isFolder || (fits && (await startsWith(files, kept, spare, cancel)));
  if (isFolder) {
    const members: Entry[] = [];
    const onUnsafe = (): void => {
      isDuplicate = false;
    };
    for await (const member of membersOf(files, spare, { cancel, onUnsafe })) members.push(member);
    for (const name of members.map((member) => pathFromText(member.name))) {
      if (!(await removeDuplicates(files, joinPaths(spare, name), joinPaths(kept, name), options))) isDuplicate = false;
    }
  }
  if (isDuplicate) await files.remove(spare, { isFolder, cancel });
  return isDuplicate;
}
