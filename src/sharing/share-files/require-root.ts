import { ROOT, type SafePath } from '../../dav/path.ts';
import { isAFolder, notFound, unavailable } from '../../files/errors.ts';
import type { Entry, FileSystem, StatOptions } from '../../files/file-system.ts';
import { mapPaths } from '../../files/map-paths.ts';
import { codeOf, SidecarError } from '../../lib/errors.ts';

const BLAMES_THE_PATH = new Set<string | undefined>(['not_found', 'no_parent', 'store_refused', 'is_folder']);

export interface SharedRoot {
  readonly id: string;
  readonly isFolder: boolean;
  /** Hears that the root is gone, or that something of the other kind has its name. */
  onMissing(): Promise<unknown>;
}

/**
 * Opens only the kind of thing that was shared: never a folder that has taken a shared file's name, nor the reverse.
 * While the root is out of reach everything answers 503, because peers take a 403 or 404 for the end of the share.
 */
export function requireRoot(inner: FileSystem, { id: audience, isFolder, onMissing }: SharedRoot): FileSystem {
  async function refuse(found: Entry | undefined): Promise<never> {
    await onMissing();
    throw unavailable(
      found ? "the share's root is no longer of the kind that was shared" : "the share's root is missing",
    );
  }

  async function statRoot(options?: StatOptions): Promise<Entry> {
    const root = await inner.stat(ROOT, { ...options, isFolder, audience }).catch((error: unknown) => {
      throw codeOf(error) === 'store_refused' ? unavailable("the store refuses the share's root (403)") : error;
    });
    return root?.isFolder === isFolder ? root : refuse(root);
  }

  async function explain(error: unknown): Promise<never> {
    if (BLAMES_THE_PATH.has(codeOf(error))) await statRoot();
    throw error;
  }

  function inside(path: SafePath): SafePath {
    if (path.length > 0 && !isFolder) throw notFound();
    return path;
  }

  const files = mapPaths(inner, { path: inside, change: (options, run) => run(options).catch(explain) });

  /** For a change that would make the root anew if it were missing. */
  async function unlessRootIsMissing(path: SafePath): Promise<void> {
    if (path.length === 0) await statRoot();
  }

  return {
    ...files,
    async stat(path, options) {
      if (path.length === 0) return statRoot(options);
      const entry = isFolder ? await inner.stat(path, { ...options, audience }).catch(explain) : undefined;
      if (!entry) await statRoot();
      return entry;
    },
    async *list(path, options) {
      let atRoot = path.length === 0;
      try {
        for await (const batch of inner.list(inside(path), { ...options, ...(atRoot && { isFolder }), audience })) {
          if (atRoot && batch[0]?.isFolder !== isFolder) await refuse(batch[0]);
          atRoot = false;
          yield batch;
        }
      } catch (error) {
        await explain(error);
      }
    },
    async read(path, options) {
      try {
        if (path.length === 0 && isFolder) throw isAFolder();
        return await inner.read(inside(path), { ...options, audience });
      } catch (error) {
        return explain(error);
      }
    },
    async write(path, content, options) {
      if (path.length > 0) return files.write(path, content, options);
      if ((await statRoot()).isFolder) throw isAFolder();
      async function beforeCommit(current: Entry | undefined): Promise<void> {
        if (current?.isFolder !== false) throw unavailable("the share's root has gone during the upload");
        await options?.beforeCommit?.(current);
      }
      return files.write(path, content, { ...options, conditional: true, beforeCommit });
    },
    makeFolder: (path, options) => unlessRootIsMissing(path).then(() => files.makeFolder(path, options)),
    lock: (path, request, options) => unlessRootIsMissing(path).then(() => files.lock(path, request, options)),
    async copy(from, to, options) {
      if (!isFolder) throw new SidecarError(403, 'root_protected', 'This share is one file, with no place for a copy.');
      return files.copy(from, to, options);
    },
    async move(from, to, options) {
      return isFolder ? files.move(from, to, options) : inner.move(inside(from), to, options);
    },
  };
}
