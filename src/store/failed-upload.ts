import { joinPaths, pathFromText, type SafePath, slicePath } from '../dav/path.ts';
import { DAV, isDav, textOf } from '../dav/xml.ts';
import { storeFull } from '../files/errors.ts';
import type { FileSystem } from '../files/file-system.ts';
import { hiddenBeside } from '../files/safe-writes/intent.ts';
import { takesFile } from '../files/safe-writes/room.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Recording } from './probe/site.ts';

/** A store may lengthen a name for its temporary file, so a name this long can exceed the disk's limit of 255 bytes. */
const LONG_NAME_BYTES = 200;
const MAX_TRIAL_BYTES = 64 * 1024 * 1024;
const QUOTA = { kind: 'prop', names: [{ uri: DAV, local: 'quota-available-bytes' }] } as const;

/**
 * Finds out why an upload failed with an unclear status: for a full disk, nginx and lighttpd answer 500, and rclone
 * 405. It uploads an empty test file, then one with as long a name, then one of the same size. Returns undefined if
 * that shows no cause.
 */
export async function causeOfFailure(
  files: FileSystem,
  record: Recording,
  path: SafePath,
  size: number,
): Promise<SidecarError | undefined> {
  async function takes(hidden: SafePath, bytes: number): Promise<boolean> {
    let taken = false;
    await record(hidden, async () => {
      taken = await takesFile(files, hidden, bytes);
    });
    return taken;
  }

  const folder = slicePath(path, 0, -1);
  const parent = await files.stat(folder, { isFolder: true, properties: QUOTA });
  if (!parent?.isFolder) return undefined;
  const room = textOf(parent.properties?.find((property) => isDav(property, 'quota-available-bytes')));
  if (/^\d+$/.test(room) && Number(room) < size) return storeFull();
  if (!(await takes(hiddenBeside(path), 0))) return undefined;

  const nameBytes = Buffer.byteLength(path.at(-1) ?? '');
  const asLong = joinPaths(folder, pathFromText((hiddenBeside(path).at(-1) ?? '').padEnd(nameBytes, 'x')));
  if (nameBytes > LONG_NAME_BYTES && !(await takes(asLong, 1))) {
    return new SidecarError(414, 'name_too_long', 'The file server takes no name this long.');
  }
  return size > 0 && !(await takes(hiddenBeside(path), Math.min(size, MAX_TRIAL_BYTES))) ? storeFull() : undefined;
}
