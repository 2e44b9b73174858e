import { pathFromText } from '../../../src/dav/path.ts';
import { createChanges } from '../../../src/files/folder-etags/index.ts';
import { walkTree } from '../../../src/files/folder-etags/walk.ts';
import { createStore } from '../../../src/store/index.ts';
import { cleanUpLater } from '../../support/cleanup.ts';
import { testRuntime } from '../../support/runtime.ts';
import { writeFiles } from '../../support/site.ts';

export const at = (text: string) => pathFromText(`alice/${text}`);

/** A change tracker before a store, with no background walk until `changes.start()`. `listed` records each listing. */
export async function startTracker(config = {}) {
  const runtime = await testRuntime({ users: ['alice'], config });
  const real = await createStore(runtime);
  cleanUpLater(real.stop);
  const listed = [];
  const store = {
    stat: real.stat,
    async *list(user, path, options) {
      listed.push(path.slice(1).join('/'));
      await tracker.beforeListing(path.slice(1).join('/'));
      yield* real.list(user, path, options);
    },
  };
  const changes = createChanges({ ...runtime, store });
  cleanUpLater(changes.stop);
  const tracker = {
    ...runtime,
    store,
    changes,
    listed,
    beforeListing: async (_folder) => {},
    /** Resolves when a listing of `folder` begins, with the function that lets it go on. */
    hold: (folder) =>
      new Promise((held) => {
        tracker.beforeListing = async (asked) => {
          if (asked !== folder) return;
          tracker.beforeListing = async () => {};
          await new Promise(held);
        };
      }),
    write: (files) => writeFiles(`${runtime.site.files}/alice`, files),
    walk: (root) =>
      walkTree('alice', at(root), {
        db: runtime.db,
        store,
        signal: new AbortController().signal,
        pace: async () => {},
      }),
    stamp: (folder) => changes.stamp('alice', at(folder)),
    /** Which of `folders` get a new stamp from `action`. */
    async moved(folders, action) {
      const before = await Promise.all(folders.map(tracker.stamp));
      await action();
      const after = await Promise.all(folders.map(tracker.stamp));
      return folders.filter((_, index) => before[index].etag !== after[index].etag);
    },
  };
  return tracker;
}
