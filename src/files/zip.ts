import type { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { ZipFile } from 'yazl';
import { joinPaths, pathFromText, type SafePath } from '../dav/path.ts';
import { SidecarError } from '../lib/errors.ts';
import { notFound } from './errors.ts';
import type { Entry, FileSystem } from './file-system.ts';
import { type FileStream, membersOf, streamOf } from './reading.ts';

/** Limits the entries, because the archive's index is held in memory until the end. */
const MAX_ZIP_ENTRIES = 200_000;
/** Stops endless recursion in a folder that contains itself through a link. */
const MAX_DEPTH = 100;
const MAX_NAMED_OMISSIONS = 1000;
const OMISSIONS_FILE = 'NOT IN THIS ZIP.txt';

/** Something to put into the archive, under `name`. */
export interface ZipRoot {
  readonly path: SafePath;
  readonly name: string;
}

type Member = ZipRoot & Pick<Entry, 'isFolder' | 'modified'>;

function tooLarge(what: string): SidecarError {
  return new SidecarError(413, 'zip_too_large', `One ZIP cannot hold ${what}.`, { hint: 'Download it in parts.' });
}

/** Yields each folder before its members. `omit` is called for each name that cannot be part of a `SafePath`. */
async function* walk(
  files: FileSystem,
  roots: readonly ZipRoot[],
  cancel: AbortSignal,
  omit: (name: string) => void,
): AsyncGenerator<Member> {
  let seen = 0;
  async function* below(member: Member, depth: number): AsyncGenerator<Member> {
    yield member;
    if (!member.isFolder) return;
    if (depth > MAX_DEPTH) throw tooLarge(`more than ${MAX_DEPTH} levels of folders`);
    // Read the whole listing first, since it would time out if it stayed open during the downloads.
    const entries: Pick<Entry, 'name' | 'isFolder' | 'modified'>[] = [];
    const onUnsafe = (name: string): void => omit(`${member.name}/${name}`);
    for await (const { name, isFolder, modified } of membersOf(files, member.path, { cancel, onUnsafe })) {
      if (++seen > MAX_ZIP_ENTRIES) throw tooLarge(`more than ${MAX_ZIP_ENTRIES.toLocaleString('en')} files`);
      entries.push({ name, isFolder, modified });
    }
    for (const entry of entries) {
      const path = joinPaths(member.path, pathFromText(entry.name));
      yield* below({ ...entry, path, name: `${member.name}/${entry.name}` }, depth + 1);
    }
  }
  for (const root of roots) {
    const entry = await files.stat(root.path, { cancel });
    if (!entry) throw notFound();
    yield* below({ ...root, isFolder: entry.isFolder, modified: entry.modified }, 0);
  }
}

/** Opens a file only when the archive is ready for it, so that a slow client keeps just one download open. */
function addFile(
  zip: ZipFile,
  name: string,
  mtime: Date,
  open: () => Promise<FileStream>,
  signal: AbortSignal,
): Promise<void> {
  return new Promise((resolve, reject) => {
    // Do not compress: most large files are compressed already, and deflate would take a whole core for each download.
    zip.addReadStreamLazy(name, { mtime, compress: false }, (give) => {
      open()
        .then(({ body }) => {
          give(null, body);
          return finished(body, { signal }).finally(() => body.destroy());
        })
        .then(resolve, reject);
    });
  });
}

/** Windows would take `a:` at the start of a name for a drive, outside the folder that it unpacks into. */
function withoutDrive(name: string): string {
  return name.replace(/^([a-z]):/i, '$1_');
}

async function writeZip(
  files: FileSystem,
  roots: readonly ZipRoot[],
  zip: ZipFile,
  cancel: AbortSignal,
): Promise<void> {
  const omitted: string[] = [];
  const omit = (name: string): unknown => omitted.length < MAX_NAMED_OMISSIONS && omitted.push(JSON.stringify(name));
  for await (const { path, name, isFolder, modified } of walk(files, roots, cancel, omit)) {
    const mtime = new Date(modified ?? Date.now());
    if (isFolder) zip.addEmptyDirectory(withoutDrive(name), { mtime });
    else await addFile(zip, withoutDrive(name), mtime, () => streamOf(files, path, { cancel }), cancel);
  }
  const note = ['These were left out, because their names hold a backslash or a control character:', ...omitted];
  if (omitted.length > 0) zip.addBuffer(Buffer.from(`${note.join('\n')}\n`), OMISSIONS_FILE, { compress: false });
  zip.end();
}

/**
 * Streams an archive, with ZIP64 if needed. A failure ends the stream before the index, so the ZIP never looks
 * complete.
 */
export function zipOf(files: FileSystem, roots: readonly ZipRoot[], cancel: AbortSignal): Readable {
  const zip = new ZipFile();
  const out = zip.outputStream as Readable;
  const fail = (error: Error): unknown => out.destroy(error);
  zip.on('error', fail);
  writeZip(files, roots, zip, cancel).catch(fail);
  return out;
}
