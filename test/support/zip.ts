import { execFile } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { promisify } from 'node:util';
import { scratchFolder } from './cleanup.ts';

/** Unpacks an archive with Python's reader, which checks each CRC. Gives each file's text by path, and `null` for a folder. */
export async function unzipped(bytes: Uint8Array) {
  const folder = scratchFolder();
  const [archive, out] = [join(folder, 'archive.zip'), join(folder, 'out')];
  writeFileSync(archive, bytes);
  mkdirSync(out);
  await promisify(execFile)('python3', ['-m', 'zipfile', '--extract', archive, out]);
  const entries = readdirSync(out, { recursive: true, withFileTypes: true }).map((entry) => {
    const path = join(entry.parentPath, entry.name);
    return [relative(out, path), entry.isFile() ? readFileSync(path, 'utf8') : null];
  });
  return Object.fromEntries(entries);
}
