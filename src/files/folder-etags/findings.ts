import { joinPaths, pathFromText } from '../../dav/path.ts';
import { findFolders, removeTrees } from '../../db/changes/queries.ts';
import type { Database, Sql } from '../../db/database.ts';
import type { Listing } from './listing.ts';
import { folderKey, keysUpwards, newRow, RowEdit, wholeSeconds } from './rows.ts';

/** A listing that differs from the recorded one, or that has none to compare with. */
export interface Finding extends Listing {
  /** The recorded digest from before the listing began. */
  readonly before: string | null;
  /** The folder's own mtime on the store. */
  readonly modified: number | undefined;
}

/** A first listing has nothing to compare with, so mtimes tell whether it changed after a stamp above it was made. */
function changedSinceStamped(edit: RowEdit, finding: Finding, keys: readonly string[]): boolean {
  let issuedAt = Number.POSITIVE_INFINITY;
  for (const key of keys) {
    const row = edit.found(key, finding.user);
    issuedAt = Math.min(issuedAt, row?.issuedAt ?? issuedAt);
    if (row?.digest) break;
  }
  return issuedAt <= finding.listedAt && Math.max(finding.newest, finding.modified ?? 0) >= wholeSeconds(issuedAt);
}

async function removeVanished(sql: Sql, { user, path, subfolders }: Finding): Promise<string[]> {
  const present = new Set(subfolders.map(({ name }) => folderKey(joinPaths(path, pathFromText(name)))));
  const known = await findFolders(sql, 'parent', [folderKey(path)]);
  const gone = known.filter((row) => row.owner === user && !present.has(row.folder)).map((row) => row.folder);
  return removeTrees(sql, gone, user);
}

/** Records what a walk found, moving each affected stamp once. */
export function recordFindings(db: Database, findings: readonly Finding[]): Promise<void> {
  return db.transaction(async (tx) => {
    const edit = await RowEdit.open(tx);
    const keyed = findings.map((finding) => ({ finding, keys: keysUpwards(finding.path) }));
    await edit.load(keyed.flatMap(({ keys }) => keys));
    for (const { finding, keys } of keyed) {
      const { user, path, digest, entries, before, modified } = finding;
      const row = edit.found(folderKey(path), user);
      // A write through the sidecar came in between, and has moved the stamps itself.
      if ((row?.digest ?? null) !== before) continue;
      edit.set(row ?? newRow(user, path, modified), { digest, entries });
      if (before !== null || changedSinceStamped(edit, finding, keys)) edit.move(keys);
      if (row) edit.removed(await removeVanished(tx.sql, finding));
    }
    await edit.save();
  });
}
