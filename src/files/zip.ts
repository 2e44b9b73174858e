import { once } from 'node:events';
import { PassThrough, type Readable } from 'node:stream';
import { joinPaths, pathFromText, type SafePath } from '../dav/path.ts';
import { SidecarError } from '../lib/errors.ts';
import { notFound } from './errors.ts';
import type { Entry, FileSystem } from './file-system.ts';
import { membersOf, streamOf } from './reading.ts';

/** The archive's index is held in memory until the end. */
const MAX_ZIP_ENTRIES = 200_000;
/** Ends a walk through a folder that holds itself by a link. */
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

/** Each folder comes before what is in it. `omit` hears of the names that no path can stand for. */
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
    // Read to its end first: a listing that waited for each file's download would time out.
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

/** Node's own `toWeb` counts chunks where it should count bytes, and so would buffer whole files. */
function asWebStream(body: Readable): ReadableStream<Uint8Array> {
  const chunks = body[Symbol.asyncIterator]();
  return new ReadableStream({
    async pull(controller) {
      const { done, value } = await chunks.next();
      if (done) controller.close();
      else controller.enqueue(value);
    },
  });
}

async function writeZip(
  files: FileSystem,
  roots: readonly ZipRoot[],
  out: PassThrough,
  cancel: AbortSignal,
): Promise<void> {
  const { ZipWriter, TextReader } = await import('@zip.js/zip.js/index-native.js');
  const sink = new WritableStream<Uint8Array>({
    async write(chunk) {
      if (!out.write(chunk)) await once(out, 'drain', { signal: cancel });
    },
  });
  // Uncompressed: most large files are compressed already, and deflate would take a whole core for each download.
  const zip = new ZipWriter(sink, { level: 0, useWebWorkers: false });
  const omitted: string[] = [];
  const omit = (name: string): unknown => omitted.length < MAX_NAMED_OMISSIONS && omitted.push(JSON.stringify(name));
  for await (const { path, name, isFolder, modified } of walk(files, roots, cancel, omit)) {
    const lastModDate = new Date(modified ?? Date.now());
    if (isFolder) {
      await zip.add(name, undefined, { directory: true, lastModDate });
      continue;
    }
    const { body, size } = await streamOf(files, path, { cancel });
    try {
      await zip.add(name, { readable: asWebStream(body), size } as { readable: ReadableStream }, { lastModDate });
    } finally {
      body.destroy();
    }
  }
  const note = ['These were left out, because their names hold a backslash or a control character:', ...omitted];
  if (omitted.length > 0) await zip.add(OMISSIONS_FILE, new TextReader(`${note.join('\n')}\n`));
  await zip.close();
}

/** Streams an archive, with ZIP64 where it is needed. On any failure it ends in an error, before its index. */
export function zipOf(files: FileSystem, roots: readonly ZipRoot[], cancel: AbortSignal): Readable {
  const out = new PassThrough();
  writeZip(files, roots, out, cancel).then(
    () => out.end(),
    (error) => out.destroy(error),
  );
  return out;
}
