import { joinPaths, pathFromText, type SafePath } from '../dav/path.ts';
import type { Entry, FileSystem } from './file-system.ts';

const MAX_ENTRIES = 200_000;
const MAX_DEPTH = 64;
const DEADLINE_MS = 20_000;

/** The bytes in a file or a whole folder. Undefined for a tree that is too large to count while the user waits. */
export async function sizeOf(
  files: FileSystem,
  root: SafePath,
  entry: Entry,
  isHidden: (name: string) => boolean = () => false,
): Promise<number | undefined> {
  if (!entry.isFolder) return entry.size;
  const giveUp = performance.now() + DEADLINE_MS;
  const folders = [root];
  let entries = 0;
  let bytes = 0;
  for (let folder = folders.pop(); folder; folder = folders.pop()) {
    if (folder.length > root.length + MAX_DEPTH) return undefined;
    let isSelf = true;
    for await (const batch of files.list(folder, { isFolder: true })) {
      for (const member of batch) {
        if (++entries > MAX_ENTRIES || performance.now() > giveUp) return undefined;
        if (isSelf || isHidden(member.name)) isSelf = false;
        else if (member.isFolder) folders.push(joinPaths(folder, pathFromText(member.name)));
        else bytes += member.size ?? 0;
      }
    }
  }
  return bytes;
}
