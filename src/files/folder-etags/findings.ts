import type { Database, Sql } from '../../db/database.ts';
import { findFolders, removeTrees } from '../../db/folder-etags/queries.ts';
import type { Listing } from './listing.ts';
import { type Folder, folderKey, keysUpwards, memberOf, newRow, RowEdit, wholeSeconds } from './rows.ts';

/** A listing that differs from the recorded one, or that has none to compare with. */
export interface Finding extends Listing {
  /** The recorded digest from before the listing began. */
  readonly before: string | null;
  /** The folder's own mtime on the store. */
  readonly modified: number | undefined;
}

/** A first listing has nothing to compare with, so mtimes tell whether it changed after an ETag above it was made. */
function changedSinceIssued(edit: RowEdit, finding: Finding, keys: readonly string[]): boolean {
  let issuedAt = Number.POSITIVE_INFINITY;
  for (const key of keys) {
    const row = edit.found(key, finding.folder.space.user);
    issuedAt = Math.min(issuedAt, row?.issuedAt ?? issuedAt);
    if (row?.digest) break;
  }
  return issuedAt <= finding.listedAt && Math.max(finding.newest, finding.modified ?? 0) >= wholeSeconds(issuedAt);
}

async function removeVanished(sql: Sql, { folder, subfolders }: Finding): Promise<string[]> {
  const { user } = folder.space;
  const present = new Set(subfolders.map(({ name }) => folderKey(memberOf(folder, name))));
  const known = await findFolders(sql, 'parent', [folderKey(folder)]);
  const gone = known.filter((row) => row.owner === user && !present.has(row.folder)).map((row) => row.folder);
  return removeTrees(sql, gone, user);
}

/** Null until the folder has been listed. */
export async function recordedDigest({ sql }: Database, folder: Folder): Promise<string | null> {
  const rows = await findFolders(sql, 'folder', [folderKey(folder)]);
  return rows.find((row) => row.owner === folder.space.user)?.digest ?? null;
}

/**
 * Records what listings have found, renewing each affected ETag once. Returns the findings that it has left out, because
 * a write or another listing has changed their folder's digest since they began.
 */
export function recordFindings(db: Database, findings: readonly Finding[]): Promise<Finding[]> {
  return db.transaction(async (tx) => {
    const overtaken: Finding[] = [];
    const edit = await RowEdit.open(tx);
    const keyed = findings.map((finding) => ({ finding, keys: keysUpwards(finding.folder) }));
    await edit.load(keyed.flatMap(({ keys }) => keys));
    for (const { finding, keys } of keyed) {
      const { folder, digest, entries, before, modified } = finding;
      const row = edit.found(folderKey(folder), folder.space.user);
      if ((row?.digest ?? null) !== before) {
        overtaken.push(finding);
        continue;
      }
      edit.set(row ?? newRow(folder, modified), { digest, entries });
      if (before !== null || changedSinceIssued(edit, finding, keys)) edit.renew(keys);
      if (row) edit.removed(await removeVanished(tx.sql, finding));
    }
    await edit.save();
    return overtaken;
  });
}
