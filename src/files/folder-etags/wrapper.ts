import { joinPaths, type SafePath } from '../../dav/path.ts';
import type { Entry, FileSystem, StatOptions } from '../file-system.ts';
import type { EtagCache, FolderEtag } from './cache.ts';
import { type Folder, memberOf } from './rows.ts';

/**
 * Gives each folder the ETag and mtime that cover its tree. `root` is where the root of `inner` lies. An ETag is looked
 * up before the store is asked: one that was newer than its listing would hide a change from the peer for good.
 */
export function withFolderEtags(inner: FileSystem, etags: EtagCache, root: Folder): FileSystem {
  const folderAt = (path: SafePath): Folder =>
    path.length === 0 ? root : { space: root.space, path: joinPaths(root.path, path) };
  const guess = <Options extends StatOptions>(known: FolderEtag | undefined, options?: Options): Options | undefined =>
    known && !options?.isFolder ? ({ ...options, isFolder: true } as Options) : options;

  async function fillIn(batch: Entry[], index: number, folder: Folder): Promise<void> {
    batch[index] = { ...(batch[index] as Entry), ...(await etags.current(folder)) };
  }

  return {
    ...inner,
    async stat(path, options) {
      const folder = folderAt(path);
      const earlier = etags.peek(folder);
      const entry = await inner.stat(path, guess(earlier, options));
      return entry?.isFolder ? { ...entry, ...(earlier ?? (await etags.current(folder))) } : entry;
    },
    async *list(path, options) {
      const folder = folderAt(path);
      const earlier = etags.peek(folder) ?? (await etags.recorded(folder));
      let first = true;
      for await (const batch of inner.list(path, guess(earlier, options))) {
        const lookUps: Promise<void>[] = [];
        batch.forEach((entry, index) => {
          if (!entry.isFolder) return;
          const isSelf = first && index === 0;
          const at = isSelf ? folder : memberOf(folder, entry.name);
          const known = isSelf ? earlier : etags.peek(at);
          if (known) batch[index] = { ...entry, ...known };
          else lookUps.push(fillIn(batch, index, at));
        });
        await Promise.all(lookUps);
        yield batch;
        first = false;
      }
    },
  };
}
