// Each kind of write that the crash test tries, and the home that it starts from.
import { byCopyJob, byRestore, byRollback, inThePages, overSftp, passedThrough, throughShare } from './clients.ts';
import { afterWrite, describeWrite, FOLDER, type Write } from './tree.ts';

const FOLDERS = ['top', 'top/old', 'top/old/deep', 'top/new', 'top/new/deep'];
const FILES = ['secret.txt', 'top/file.txt', 'top/other.txt', 'top/old/only-old.txt', 'top/new/only-new.txt'];
/** A file holds the path where it began, and each folder has a file `id`, which shows what a share opens. */
export const START = Object.fromEntries([
  ...[...FOLDERS, 'top/empty'].map((path) => [path, FOLDER]),
  ...[...FOLDERS.map((path) => `${path}/id`), ...FILES].map((path) => [path, `first at ${path}`]),
]);
export const SHARED = ['top', 'top/old', 'top/old/deep', 'top/file.txt'];

const content = 'what the write brings';
const WRITES = {
  newFile: { method: 'PUT', path: 'top/fresh.txt', content },
  overwrite: { method: 'PUT', path: 'top/file.txt', content },
  newFolder: { method: 'MKCOL', path: 'top/fresh' },
  deleteFile: { method: 'DELETE', path: 'top/file.txt' },
  deleteFolder: { method: 'DELETE', path: 'top/old' },
  renameFile: { method: 'MOVE', path: 'top/file.txt', to: 'top/fresh.txt' },
  renameFolder: { method: 'MOVE', path: 'top/old', to: 'top/fresh' },
  moveOntoFile: { method: 'MOVE', path: 'top/other.txt', to: 'top/file.txt' },
  moveOntoFolder: { method: 'MOVE', path: 'top/new', to: 'top/old' },
  moveFileOntoFolder: { method: 'MOVE', path: 'top/other.txt', to: 'top/old' },
  copyFile: { method: 'COPY', path: 'top/file.txt', to: 'top/fresh.txt' },
  copyFolder: { method: 'COPY', path: 'top/old', to: 'top/fresh' },
  copyOntoFile: { method: 'COPY', path: 'top/other.txt', to: 'top/file.txt' },
  copyOntoFolder: { method: 'COPY', path: 'top/new', to: 'top/old' },
  copyFolderOntoFile: { method: 'COPY', path: 'top/new', to: 'top/file.txt' },
} satisfies Record<string, Write>;
const { newFile, overwrite, newFolder, deleteFile, deleteFolder, renameFile, renameFolder } = WRITES;
const SIMPLE = [newFile, overwrite, newFolder, deleteFile, renameFile, renameFolder];

const ON_PASS_THROUGH = [...SIMPLE, deleteFolder, WRITES.moveOntoFile, WRITES.moveOntoFolder, WRITES.copyOntoFolder];
const deleteUnshared = { method: 'DELETE', path: 'top/new' };
const renameUnshared = { method: 'MOVE', path: 'top/other.txt', to: 'top/renamed.txt' };

/** Some stores cannot take these names in `Destination`, so the sidecar moves by copying and deleting. */
const AWKWARD = 'top/a;é';
const BY_COPYING = [
  { method: 'PUT', path: AWKWARD, content },
  { method: 'MOVE', path: 'top/other.txt', to: AWKWARD },
  { method: 'MOVE', path: 'top/old', to: AWKWARD },
  { method: 'COPY', path: 'top/new', to: AWKWARD },
] satisfies Write[];
const takenByFile = { method: 'PUT', path: AWKWARD, content: 'what had the name' };

const writing = (way: string, prepare, writes: Write[]) =>
  writes.map((write) => ({
    way,
    name: `${way} ${describeWrite(write)}`,
    prepare,
    write,
    earlier: [],
    after: afterWrite(START, write),
  }));

/** A write through a share, after an `earlier` one has put something in its way. */
function byCopying(write: Write, ...earlier: Write[]) {
  const name = `share by copying ${describeWrite(write)}${earlier.length > 0 ? ' taken' : ''}`;
  const after = [...earlier, write].reduce(afterWrite, START);
  return { way: 'share', name, prepare: throughShare, write, earlier, after, stores: ['wsgidav', 'xrootd'] };
}

/** The owner takes back what the recipient of `top` has done `earlier`. */
function undoing(way: string, prepare, ...earlier: Write[]) {
  const name = `${way} of ${earlier.map(describeWrite).join(', ')}`;
  return { way, name, prepare, write: { path: earlier[0].path }, earlier, after: START };
}

/** How many writes can hang at once, for the ways on which the sidecar would make more of them wait. */
export const AT_ONCE = { sftp: 12, copy: 4, rollback: 2 };

export const KINDS = [
  ...writing('share', throughShare, Object.values(WRITES)),
  ...BY_COPYING.flatMap((write) => [byCopying(write), byCopying(write, takenByFile)]),
  ...writing('pass-through', passedThrough, ON_PASS_THROUGH),
  ...writing('pages', inThePages, [...SIMPLE, deleteFolder]),
  ...writing('sftp', overSftp, [...SIMPLE, { method: 'DELETE', path: 'top/empty' }]),
  ...writing('copy', byCopyJob, [newFile, overwrite]),
  undoing('restore', byRestore, overwrite),
  undoing('restore', byRestore, deleteUnshared),
  undoing('rollback', byRollback, overwrite, newFile),
  undoing('rollback', byRollback, deleteUnshared, renameUnshared),
];
