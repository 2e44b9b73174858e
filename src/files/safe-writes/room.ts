import { Readable } from 'node:stream';
import type { SafePath } from '../../dav/path.ts';
import type { FileSystem } from '../file-system.ts';

const ZEROS = Buffer.alloc(64 * 1024);

function* zeros(size: number): Generator<Buffer> {
  for (let left = size; left > 0; left -= ZEROS.length) yield ZEROS.subarray(0, left);
}

/** Whether the store takes a file of this size. Few stores report their free space, so one is written and deleted. */
export async function takesFile(files: FileSystem, hidden: SafePath, size: number): Promise<boolean> {
  const isConfirmed = await files.write(hidden, { body: Readable.from(zeros(size), { objectMode: false }), size }).then(
    () => true,
    () => false,
  );
  const stored = await files.stat(hidden);
  if (stored) await files.remove(hidden, { isFolder: false });
  return isConfirmed && (stored?.size ?? size) === size;
}
