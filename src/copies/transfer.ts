import { pathFromText, type SafePath, slicePath } from '../dav/path.ts';
import type { NewItem } from '../db/copies/items.ts';
import { updateOpenJob } from '../db/copies/jobs.ts';
import type { CopyItemRow } from '../db/copies/tables.ts';
import type { Entry } from '../files/file-system.ts';
import { membersOf } from '../files/reading.ts';
import { codeOf, SidecarError } from '../lib/errors.ts';
import { printable } from '../lib/text-line.ts';
import { CHECKSUMS, checksumOf } from './checksum.ts';
import { copyFile, isIdentical } from './copy-file.ts';
import { MAX_DEPTH } from './limits.ts';
import { type Outcome, tooLarge } from './progress.ts';
import { eachItem, type ItemDetails, memberPath, type Run, targetOf } from './run.ts';

const MAX_SHOWN_NAME = 255;
const UNSAFE_NAME =
  'Its path is too long, or holds "..", a slash, a backslash, a control character or bytes that are not UTF-8.';

/**
 * Makes a path under which to report an unsafe name. It has a backslash or `//`, so it cannot collide with a real path.
 */
function unsafePathIn(folder: string, name: string): string {
  const shown = printable(name.slice(0, MAX_SHOWN_NAME));
  return memberPath(folder, shown.includes('\\') ? shown : `/${shown}`);
}

export function itemFor(path: string, depth: number, entry: Entry, localEtag?: string): NewItem {
  const { isFolder, size = null, etag, modified } = entry;
  const details = JSON.stringify({ etag, modified, checksum: checksumOf(entry), localEtag } satisfies ItemDetails);
  return isFolder
    ? { path, state: 'unlisted', depth, size: null, details }
    : { path, state: 'file', depth: 0, size, details };
}

/** The members of one of the sender's folders. Those whose names cannot be used are recorded as failures. */
export function sendersMembers({ source, progress, controller }: Run, folder: CopyItemRow): AsyncGenerator<Entry> {
  if (folder.depth > MAX_DEPTH) throw tooLarge(`folders more than ${MAX_DEPTH} deep`);
  const onUnsafe = (name: string): void => progress.refused(unsafePathIn(folder.path, name), UNSAFE_NAME);
  return membersOf(source, pathFromText(folder.path), { properties: CHECKSUMS, cancel: controller.signal, onUnsafe });
}

/** Lists the whole share before anything is written, so that a share beyond the limits writes nothing. */
export async function listShare(run: Run, root: Entry, list: (folder: CopyItemRow) => Promise<void>): Promise<void> {
  const { db, job, progress } = run;
  if (job.listed) return;
  await progress.found(itemFor('/', 0, root));
  await eachItem(run, 'unlisted', async (folder) => {
    await list(folder);
    progress.listed(folder);
    return undefined;
  });
  await updateOpenJob(db.sql, job, { listed: 1 });
}

function inTheWay({ name, isFolder }: Entry): SidecarError {
  return new SidecarError(409, 'not_a_folder', `The ${isFolder ? 'folder' : 'file'} "${name}" is in the way.`);
}

async function ensureFolder({ home }: Run, path: SafePath): Promise<void> {
  const present = await home.stat(path, { isFolder: true });
  if (!present) await home.makeFolder(path);
  else if (!present.isFolder) throw inTheWay(present);
}

export async function ensureDestination(run: Run): Promise<void> {
  const { destination } = run;
  for (let depth = 1; depth <= destination.length; depth++) await ensureFolder(run, slicePath(destination, 0, depth));
}

/**
 * Copies a file or keeps the user's own. An identical file counts as copied: it may have been written before a crash.
 */
async function copyOrKeep(run: Run, item: CopyItemRow): Promise<Outcome> {
  try {
    const present = run.job.overwrite ? undefined : await run.home.stat(targetOf(run, item.path));
    if (present?.isFolder) throw inTheWay(present);
    if (!present) return await copyFile(run, item, { overwrite: run.job.overwrite === 1 });
    if (await isIdentical(run, item, present)) return { bytes: present.size };
  } catch (error) {
    if (codeOf(error) !== 'precondition_failed') throw error;
  }
  return { kept: 'Your file of that name differs, and overwriting was not asked for.' };
}

/** Copies a share once. */
export async function transfer(run: Run, root: Entry): Promise<void> {
  await listShare(run, root, async (folder) => {
    for await (const entry of sendersMembers(run, folder))
      await run.progress.found(itemFor(memberPath(folder.path, entry.name), folder.depth + 1, entry));
  });
  await ensureDestination(run);
  await eachItem(run, 'folder', async ({ path, depth }) => {
    if (depth > 0) await ensureFolder(run, targetOf(run, path));
    return {};
  });
  await eachItem(run, 'file', (item) => copyOrKeep(run, item));
}
