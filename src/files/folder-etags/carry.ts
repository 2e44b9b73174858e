import type { Database } from '../../db/database.ts';
import { findFolders, removeTrees } from '../../db/folder-etags/queries.ts';
import { type Folder, folderKey, memberOf, placeOf, RowEdit } from './rows.ts';

/** Takes the ETags of a moved tree along, so that the recipients of a share in it have nothing to list again. */
export async function carryEtags(db: Database, from: Folder, to: Folder): Promise<void> {
  const [source, destination] = [folderKey(from), folderKey(to)];
  // A new spelling of the same name has the same rows.
  if (source === destination) return;
  await db.transaction(async (tx) => {
    const edit = await RowEdit.open(tx);
    edit.removed(await removeTrees(tx.sql, [destination]));
    for (const row of await findFolders(tx.sql, 'folder', [source])) edit.set({ ...row, ...placeOf(to) });
    for (let level = new Map([[source, to]]); level.size > 0; ) {
      const below = new Map<string, Folder>();
      for (const row of await findFolders(tx.sql, 'parent', level.keys())) {
        const parent = level.get(row.parent);
        if (!parent || row.name === null) continue;
        below.set(row.folder, memberOf(parent, row.name));
        edit.set({ ...row, ...placeOf(memberOf(parent, row.name)) });
      }
      level = below;
    }
    edit.removed(await removeTrees(tx.sql, [source]));
    await edit.save();
  });
}
