import * as disk from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, normalize, relative, resolve, sep } from 'node:path';
import { TRASH } from '../files/location.ts';
import { isAbsent, syncToDisk } from './disk.ts';
import { withTemporary } from './temporary.ts';

// A relative symbolic link leads somewhere else once it is moved, so a user could aim the operator's link at another
// user's home just by moving it. To prevent that, a link is pinned: it is replaced by an absolute one.

/** A folder in the trash whose links are not pinned yet has a file `ID.origin` beside it, which says where it was. */
const ORIGIN_SUFFIX = '.origin';

function isTrashItem(file: string): boolean {
  return basename(dirname(file)) === TRASH;
}

/** Leaves out the trash of a space inside `folder`, whose links must be read from where they were before. */
async function* linksIn(folder: string): AsyncGenerator<string> {
  for await (const member of await disk.opendir(folder, { bufferSize: 256 })) {
    if (member.isSymbolicLink()) yield join(folder, member.name);
    else if (member.isDirectory() && member.name !== TRASH) yield* linksIn(join(folder, member.name));
  }
}

/** Pins each link that leads out of `moved`, to the target that it has when `moved` lies at `origin`. */
async function pinLinks(moved: string, origin = moved): Promise<void> {
  const stats = await disk.lstat(moved);
  for await (const link of stats.isDirectory() ? linksIn(moved) : stats.isSymbolicLink() ? [moved] : []) {
    const text = await disk.readlink(link);
    const target = resolve(dirname(join(origin, relative(moved, link))), text);
    // A link that climbs out and comes back in by name counts too, because it would come back into another folder.
    const levelsUp = normalize(text)
      .split(sep)
      .filter((name) => name === '..').length;
    if (isAbsolute(text) || levelsUp < link.split(sep).length - moved.split(sep).length) continue;
    await withTemporary(link, (temporary) => disk.symlink(target, temporary).then(() => disk.rename(temporary, link)));
    await syncToDisk(dirname(link));
  }
}

/**
 * Runs before a move. Finding a folder's links means reading all its names, so for a move to the trash that is put
 * off: most folders there are never opened again.
 */
export async function protectLinks(from: string, to: string): Promise<void> {
  if (dirname(from) === dirname(to)) return;
  const [source, trash] = [await disk.lstat(from), await disk.stat(dirname(to))];
  if (!isTrashItem(to) || !source.isDirectory() || source.dev !== trash.dev) return pinLinks(from);
  await disk.writeFile(to + ORIGIN_SUFFIX, relative(dirname(to), from));
  await syncToDisk(to + ORIGIN_SUFFIX);
  await syncToDisk(dirname(to));
}

/** Must run before anything in a folder in the trash is read, or the folder is moved. It does nothing elsewhere. */
export async function pinTrashedLinks(item: string): Promise<void> {
  if (!isTrashItem(item)) return;
  const origin = await disk.readFile(item + ORIGIN_SUFFIX, 'utf8').catch((error) => {
    if (!isAbsent(error)) throw error;
  });
  if (origin === undefined) return;
  await pinLinks(item, resolve(await disk.realpath(dirname(item)), origin));
  await forgetOrigin(item);
}

export async function forgetOrigin(item: string): Promise<void> {
  if (isTrashItem(item)) await disk.rm(item + ORIGIN_SUFFIX, { force: true });
}
