import type { FileSystem } from './file-system.ts';

/** Calls `open`, which may throw, for every operation, so that a long session notices when its access has ended. */
export function openEachTime(open: () => FileSystem | Promise<FileSystem>): FileSystem {
  return {
    stat: async (...args) => (await open()).stat(...args),
    async *list(...args) {
      yield* (await open()).list(...args);
    },
    read: async (...args) => (await open()).read(...args),
    write: async (...args) => (await open()).write(...args),
    makeFolder: async (...args) => (await open()).makeFolder(...args),
    remove: async (...args) => (await open()).remove(...args),
    move: async (...args) => (await open()).move(...args),
    copy: async (...args) => (await open()).copy(...args),
    setProperties: async (...args) => (await open()).setProperties(...args),
    setModified: async (...args) => (await open()).setModified(...args),
    supportsLocks: async (...args) => (await open()).supportsLocks(...args),
    lock: async (...args) => (await open()).lock(...args),
    unlock: async (...args) => (await open()).unlock(...args),
  };
}
