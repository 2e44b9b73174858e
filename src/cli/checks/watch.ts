import type { Config } from '../../config/schema.ts';
import type { SafePath } from '../../dav/path.ts';
import { findMismatch } from '../../files/directory-check.ts';
import { openStoreDirectory } from '../../files/disk.ts';
import type { FileSystem } from '../../files/file-system.ts';
import type { WatchJson } from '../../http/api/store.ts';
import { type Finding, failed, ok, warning } from './finding.ts';

const FIX = 'Set `store.watchDirectory` to the folder that `store.url` serves, on a local disk, or remove that key.';
const LOG_FIX = 'The log names each share, and docs/stores.md says what to do about each reason.';

/** Tries `store.watchDirectory` on one home. `files` is the whole store. */
export async function checkWatchDirectory(
  { store: { watchDirectory } }: Config,
  files: FileSystem,
  home: SafePath,
  mayWrite: boolean,
): Promise<Finding[]> {
  if (watchDirectory === undefined) return [];
  const { path, problem } = await openStoreDirectory(watchDirectory);
  if (problem !== undefined) return [failed('watch', `${path} cannot be watched: ${problem}.`, FIX)];
  const mismatch = await findMismatch(files, home, path, mayWrite);
  if (mismatch !== undefined) return [failed('watch', `${path} is not the store's folder: ${mismatch}.`, FIX)];
  return [ok('watch', `${path} holds what the store serves.`)];
}

/** What the running sidecar says of its watches. */
export function watchFindings(status: WatchJson): Finding[] {
  const { directory, problem, replaced, reason, folders, watchedShares, walkedShares, overflows } = status;
  if (directory === undefined) return [];
  if (replaced) {
    const found = `${directory} is not the folder that the sidecar started with. Shares of the old one answer 503.`;
    return [warning('watch', found, 'If the store is there now, restart the sidecar. Otherwise mount its disk again.')];
  }
  if (problem !== undefined) {
    const fix = 'Changes arrive within `store.rescanSeconds` meanwhile. Restart the sidecar once the cause is mended.';
    return [warning('watch', `The sidecar does not watch ${directory}: ${problem}.`, fix)];
  }
  const findings = [ok('watch', `Shares that are watched: ${watchedShares}. Their folders: ${folders}.`)];
  if (reason !== undefined)
    findings.push(warning('watch', `Shares that are walked instead: ${walkedShares}. One reason: ${reason}.`, LOG_FIX));
  if (overflows > 0) {
    const fix =
      'Each one costs a walk of every share in use. If they are frequent, raise fs.inotify.max_queued_events.';
    findings.push(warning('watch', `Overflows of file events since the start: ${overflows}.`, fix));
  }
  return findings;
}
