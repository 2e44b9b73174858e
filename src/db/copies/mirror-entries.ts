import type { Sql } from '../database.ts';
import { keyOf } from './items.ts';
import type { MirrorEntryRow } from './tables.ts';

export type KnownEntry = Omit<MirrorEntryRow, 'jobId' | 'key' | 'parentKey'>;
/** `path` is below the share's root, such as `/a/b`. */
export type NewEntry = Omit<KnownEntry, 'name'> & { readonly path: string };

const COLUMNS = ['name', 'isFolder', 'version', 'localEtag', 'unfinishedRun'] as const;

export function findKnown(sql: Sql, jobId: string, path: string): Promise<KnownEntry | undefined> {
  const entries = sql.selectFrom('mirrorEntries').select(COLUMNS).where('jobId', '=', jobId);
  return entries.where('key', '=', keyOf(path)).executeTakeFirst();
}

export function knownMembers(sql: Sql, jobId: string, folder: string): Promise<KnownEntry[]> {
  const entries = sql.selectFrom('mirrorEntries').select(COLUMNS).where('jobId', '=', jobId);
  return entries.where('parentKey', '=', keyOf(folder)).execute();
}

export async function saveKnown(sql: Sql, jobId: string, entries: readonly NewEntry[]): Promise<void> {
  const rows = entries.map(({ path, ...entry }) => {
    const slash = path.lastIndexOf('/');
    const parentKey = path === '/' ? '' : keyOf(path.slice(0, slash) || '/');
    return { jobId, key: keyOf(path), parentKey, name: path.slice(slash + 1), ...entry };
  });
  await sql
    .insertInto('mirrorEntries')
    .values(rows)
    .onConflict((conflict) =>
      conflict.columns(['jobId', 'key']).doUpdateSet(({ ref }) => ({
        isFolder: ref('excluded.isFolder'),
        version: ref('excluded.version'),
        localEtag: ref('excluded.localEtag'),
        unfinishedRun: ref('excluded.unfinishedRun'),
      })),
    )
    .execute();
}

/** Forgets a file, or a folder with all that is in it. */
export async function forgetKnown(sql: Sql, jobId: string, path: string): Promise<void> {
  const entries = sql.deleteFrom('mirrorEntries').where('jobId', '=', jobId);
  for (const { name, isFolder } of await knownMembers(sql, jobId, path))
    if (isFolder) await forgetKnown(sql, jobId, `${path}/${name}`);
  await entries.where('parentKey', '=', keyOf(path)).execute();
  await entries.where('key', '=', keyOf(path)).execute();
}

/** Makes the next run list these folders, or without `paths` every folder, whatever their ETags say. */
export async function distrustFolders(sql: Sql, jobId: string, paths?: readonly string[]): Promise<void> {
  const folders = sql.updateTable('mirrorEntries').set({ version: null }).where('jobId', '=', jobId);
  await (paths ? folders.where('key', 'in', paths.map(keyOf)) : folders.where('isFolder', '=', 1)).execute();
}

export async function finishFolders(sql: Sql, jobId: string, run: number): Promise<void> {
  const entries = sql.updateTable('mirrorEntries').set({ unfinishedRun: null }).where('jobId', '=', jobId);
  await entries.where('unfinishedRun', '=', run).execute();
}
