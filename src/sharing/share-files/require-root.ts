import { ROOT, type SafePath } from '../../dav/path.ts';
import { isAFolder, notFound, unavailable } from '../../files/errors.ts';
import type { Download, Entry, FileSystem, StatOptions } from '../../files/file-system.ts';
import { mapPaths } from '../../files/map-paths.ts';
import { codeOf, SidecarError } from '../../lib/errors.ts';

const BLAMES_THE_PATH = new Set<string | undefined>(['not_found', 'no_parent', 'store_refused', 'is_folder']);

export interface SharedRoot {
  readonly id: string;
  readonly isFolder: boolean;
  /** Called when the root is gone, or a file has replaced a shared folder, or the reverse. */
  onMissing(): Promise<unknown>;
  /**
   * Asked once the store has answered a read, since something else may have taken the root's name by then. Gives the
   * share at its new place if it has moved, and throws if it no longer opens. No promise while nothing has changed.
   */
  successor(): Promise<FileSystem | undefined> | undefined;
}

/**
 * Opens only the kind of thing that was shared: never a folder that has taken a shared file's name, nor the reverse.
 * While the root is out of reach everything answers 503, because peers take a 403 or 404 for the end of the share.
 */
export function requireRoot(
  inner: FileSystem,
  { id: audience, isFolder, onMissing, successor }: SharedRoot,
): FileSystem {
  async function refuse(found: Entry | undefined): Promise<never> {
    await onMissing();
    throw unavailable(
      found ? "the share's root is no longer of the kind that was shared" : "the share's root is missing",
    );
  }

  async function statRoot(options?: StatOptions): Promise<Entry> {
    // Here and in `read` the options are spelt out, since a spread with added fields costs 2% of a request.
    const asked = { isFolder, properties: options?.properties, cancel: options?.cancel, audience };
    const root = await inner.stat(ROOT, asked).catch((error: unknown) => {
      throw codeOf(error) === 'store_refused' ? unavailable("the store refuses the share's root (403)") : error;
    });
    return root?.isFolder === isFolder ? root : refuse(root);
  }

  async function explain(error: unknown): Promise<never> {
    if (BLAMES_THE_PATH.has(codeOf(error))) await statRoot();
    throw error;
  }

  async function movedOrExplain(error: unknown): Promise<FileSystem> {
    // These errors come from `successor` itself, so it is not asked again.
    const isAboutShare = codeOf(error) === 'share_held' || codeOf(error) === 'share_changing';
    return (!isAboutShare && (await successor())) || explain(error);
  }

  function inside(path: SafePath): SafePath {
    if (path.length > 0 && !isFolder) throw notFound();
    return path;
  }

  const files = mapPaths(inner, { path: inside, change: (options, run) => run(options).catch(explain) });

  /** Refuses a change at the root while that is missing, since the change would create it again. */
  async function unlessRootIsMissing(path: SafePath): Promise<void> {
    if (path.length === 0) await statRoot();
  }

  return {
    ...files,
    async stat(path, options) {
      let entry: Entry | undefined;
      try {
        if (path.length === 0) entry = await statRoot(options);
        else if (isFolder) entry = await inner.stat(path, { ...options, audience });
        if (!entry && !options?.asksParentNext) await statRoot();
      } catch (error) {
        return (await movedOrExplain(error)).stat(path, options);
      }
      const changed = successor();
      const moved = changed && (await changed);
      return moved ? moved.stat(path, options) : entry;
    },
    async *list(path, options) {
      let isFirst = true;
      let moved: FileSystem | undefined;
      try {
        const atRoot = path.length === 0;
        for await (const batch of inner.list(inside(path), { ...options, ...(atRoot && { isFolder }), audience })) {
          const changed = isFirst ? successor() : undefined;
          moved = changed && (await changed);
          if (moved) break;
          if (isFirst && atRoot && batch[0]?.isFolder !== isFolder) await refuse(batch[0]);
          isFirst = false;
          yield batch;
        }
      } catch (error) {
        moved = await (isFirst ? movedOrExplain(error) : explain(error));
      }
      if (moved) yield* moved.list(path, options);
    },
    async read(path, options = {}) {
      const { range, unless, headOnly, cancel } = options;
      let download: Download | undefined;
      let moved: FileSystem | undefined;
      try {
        if (path.length === 0 && isFolder) throw isAFolder();
        download = await inner.read(inside(path), { range, unless, headOnly, cancel, audience });
        const changed = successor();
        moved = changed && (await changed);
        if (!moved) return download;
      } catch (error) {
        download?.body.discard();
        return (await movedOrExplain(error)).read(path, options);
      }
      download.body.discard();
      return moved.read(path, options);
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
