import { pathFromText } from '../../../src/dav/path.ts';
import { createFileEvents } from '../../../src/files/events.ts';
import { createFolderEtags } from '../../../src/files/folder-etags/index.ts';
import { walkTree } from '../../../src/files/folder-etags/walk.ts';
import { withoutHidden } from '../../../src/files/hidden-names.ts';
import { createStore } from '../../../src/store/index.ts';
import { cleanUpLater } from '../../support/cleanup.ts';
import { testRuntime } from '../../support/runtime.ts';
import { writeFiles } from '../../support/site.ts';

/** A change tracker before a store, with no background walk until `etags.start()`. `listed` records each listing. */
export async function startTracker(config = {}, { watches = true } = {}) {
  const runtime = await testRuntime({ users: ['alice'], config });
  const real = await createStore(runtime);
  cleanUpLater(() => real.stop?.());
  const listed = [];
  const listerOf = (space) => {
    const files = withoutHidden(space.backend, real.isHidden);
    return {
      stat: files.stat,
      async *list(path, options) {
        listed.push(path.join('/'));
        await tracker.beforeListing(path.join('/'));
        for await (const batch of files.list(path, options)) yield tracker.asListed(batch);
      },
    };
  };
  const at = (text, user = 'alice') => {
    const space = real.spaces.open('home:alice', user);
    return { space: watches ? space : { ...space, onDisk: undefined }, path: pathFromText(text) };
  };
  const parts = { ...runtime, spaces: real.spaces, isHidden: real.isHidden, listerOf };
  const etags = createFolderEtags({ ...parts, events: createFileEvents(runtime.log) });
  cleanUpLater(etags.stop);
  const tracker = {
    ...parts,
    events: createFileEvents(runtime.log),
    etags,
    at,
    listed,
    beforeListing: async (_folder) => {},
    /** Lets a test play a store that lists something else than its disk has. */
    asListed: (batch) => batch,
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
      walkTree(at(root), {
        db: runtime.db,
        files: listerOf(at(root).space),
        signal: new AbortController().signal,
        pace: async () => {},
      }),
    etagOf: (folder) => etags.current(at(folder)),
    /** Which of `folders` get a new ETag from `action`. */
    async moved(folders, action) {
      const before = await Promise.all(folders.map(tracker.etagOf));
      await action();
      const after = await Promise.all(folders.map(tracker.etagOf));
      return folders.filter((_, index) => before[index].etag !== after[index].etag);
    },
  };
  return tracker;
}
