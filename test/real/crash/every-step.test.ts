// Each kind of write is run once to learn its requests to the store, and then again with each fault at each of them.
// By default a sample runs, which SEEDS picks. CASES is a pattern for the cases' names, and CASES=. runs them all.
import { expect, test } from 'vitest';
import { cleanUp } from '../../support/cleanup.ts';
import { seeded, seedsToTry } from '../../support/seeded.ts';
import { byCopyJob, inThePages, overSftp, passedThrough, share, throughShare } from './clients.ts';
import { FAULTS } from './faults.ts';
import { afterWrite, describeWrite, differences, FOLDER, isWithin, subtree, type Write, without } from './tree.ts';
import { type Mishap, STORES, startWorld, untilNone, type World } from './world.ts';

const SAMPLED_WRITES = 6;
const SAMPLED_MISHAPS = 4;
const PRIVATE = 'never shared';

const FOLDERS = ['top', 'top/old', 'top/old/deep', 'top/new', 'top/new/deep'];
const FILES = ['secret.txt', 'top/file.txt', 'top/other.txt', 'top/old/only-old.txt', 'top/new/only-new.txt'];
/** A file holds the path where it began, and each folder has a file `id`, which shows what a share opens. */
const BEFORE = Object.fromEntries([
  ...[...FOLDERS, 'top/empty'].map((path) => [path, FOLDER]),
  ...[...FOLDERS.map((path) => `${path}/id`), ...FILES].map((path) => [path, `first at ${path}`]),
]);
const SHARED = ['top', 'top/old', 'top/old/deep', 'top/file.txt'];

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

const KINDS = [
  ['share', throughShare, Object.values(WRITES)],
  [
    'pass-through',
    passedThrough,
    [...SIMPLE, deleteFolder, WRITES.moveOntoFile, WRITES.moveOntoFolder, WRITES.copyOntoFolder],
  ],
  ['pages', inThePages, [...SIMPLE, deleteFolder]],
  ['sftp', overSftp, [...SIMPLE, { method: 'DELETE', path: 'top/empty' }]],
  ['copy', byCopyJob, [newFile, overwrite]],
].flatMap(([way, prepare, writes]) =>
  writes.map((write) => ({ way, prepare, write, name: `${way} ${describeWrite(write)}` })),
);

function damage(disk, after, { method, path, to }: Write, mustBeDone: boolean) {
  const show = (each) => `${each} is ${JSON.stringify(disk[each] ?? 'missing')}`;
  const [notOld, notNew] = [differences(disk, BEFORE), differences(disk, after)];
  if (mustBeDone) return notNew.map((each) => `the write was acknowledged, but ${show(each)}`);
  const problems = notOld.filter((each) => notNew.includes(each)).map((each) => `${show(each)}: neither old nor new`);
  const touches = (paths, root) => paths.some((each) => isWithin(each, root));
  if (to in BEFORE && touches(notOld, to) && touches(notNew, to)) problems.push(`${to} is half replaced`);
  if (method === 'MOVE' && touches(notOld, path) && touches(notNew, to))
    problems.push(`${path} is whole in neither place`);
  return problems;
}

/** Runs one write in a new home, and checks what it left. `checkLater` does so again once an hour has passed. */
async function runCase(world: World, kind, mishap?: Mishap) {
  const { write } = kind;
  const home = world.newHome(BEFORE);
  const name = `${kind.name}: ${mishap ? `${mishap.fault} at ${mishap.step}` : 'no fault'}`;
  const explained = (check) => () =>
    check().catch((error) => {
      throw new Error(`CASES='${name}'\n${error.message}\n    ${home.log.join('\n    ')}`);
    });
  const shares = [];
  const reused = [];
  let outcome;

  async function checkDisk() {
    const mustBeDone = outcome.acknowledged && !FAULTS[mishap?.fault]?.lies;
    const forgetReused = (tree) =>
      reused.reduce((rest, path) => ({ ...without(rest, path), ...subtree(outcome.disk, path) }), tree);
    await untilNone(() => damage(forgetReused(home.disk()), kind.after, write, mustBeDone));
    outcome.disk = forgetReused(home.disk());
  }

  /** The owner puts something private under each shared name that has become free. */
  async function reuseNames(folders: boolean) {
    for (const path of SHARED.filter((each) => (BEFORE[each] === FOLDER) === folders && !(each in home.disk()))) {
      reused.push(path);
      if (folders) await passedThrough(world, home, { method: 'MKCOL', path })();
      await passedThrough(world, home, { method: 'PUT', path: folders ? `${path}/id` : path, content: PRIVATE })();
    }
  }

  async function checkShares() {
    for (const { path, ask } of shares) {
      const isFolder = BEFORE[path] === FOLDER;
      const allowed = isFolder ? [BEFORE[`${path}/id`]] : [BEFORE[path], kind.after[path]];
      const isTouched = [write.path, write.to].some((each) => isWithin(path, each));
      await untilNone(async () => {
        const { status, text } = await ask('GET', isFolder ? 'id' : '');
        if (status === 200 && !allowed.includes(text)) throw new Error(`the share of ${path} opens "${text}"`);
        return status === 200 || isTouched
          ? []
          : [`the share of ${path} answers ${status}, though it had no part in this`];
      });
    }
  }

  await explained(async () => {
    for (const path of SHARED) shares.push(await share(world, home, path));
    const send = await kind.prepare(world, home, write, shares[0]);
    await home.quiet();
    outcome = await home.attempt(send, mishap);
    if (!mishap) {
      // What a write onto a folder does on pass-through is the store's own affair.
      const isStoresOwn = kind.way === 'pass-through' && BEFORE[write.to] === FOLDER;
      kind.after = isStoresOwn ? home.disk() : afterWrite(BEFORE, write);
      if (!outcome.acknowledged && !isStoresOwn) throw new Error('the write failed');
    }
    await home.quiet();
    await checkDisk();
    await reuseNames(true);
    await checkShares();
  })();

  const checkLater = explained(async () => {
    home.log.push('-- an hour later');
    const hiddenUploads = () => Object.keys(home.wholeDisk()).filter((path) => /\.ocm-upload-[^/]*$/.test(path));
    // A store that lies about a DELETE keeps what the sidecar believes gone.
    if (!FAULTS[mishap?.fault]?.lies) await untilNone(() => hiddenUploads().map((path) => `${path} was left behind`));
    await checkDisk();
    await reuseNames(false);
    await checkShares();
  });
  return { ...outcome, checkLater };
}

function mishapsOf(kind, steps: string[]): Mishap[] {
  const faults = Object.entries(FAULTS).filter(([, { halfDone }]) => !halfDone || kind.way !== 'pass-through');
  return faults.flatMap(([fault, { methods }]) =>
    steps.filter((step) => methods?.test(step) !== false).map((step) => ({ fault, step })),
  );
}

const pattern = process.env.CASES && new RegExp(process.env.CASES);
const runs = STORES.flatMap((store) => seedsToTry(1).map((seed) => [store, seed]));

test.each(runs)(
  'no fault loses a file or widens a share: STORES=%s SEEDS=%i',
  { timeout: pattern ? 0 : 600_000 },
  async (store, seed) => {
    await cleanUp();
    const world = await startWorld(store);
    const { random } = seeded(seed + (Buffer.from(store).reduce((sum, byte) => sum * 31 + byte) % 1e6));
    const sample = (items, count) =>
      items
        .map((item) => [random(), item])
        .sort(([a], [b]) => a - b)
        .slice(0, count)
        .map(([, item]) => item);
    const kindPattern = pattern && new RegExp(process.env.CASES.split(':')[0]);
    const kinds = (pattern ? KINDS.filter(({ name }) => kindPattern.test(name)) : sample(KINDS, SAMPLED_WRITES)).map(
      (kind) => ({ ...kind }),
    );

    // The first upload makes the sidecar probe the store, with requests that are no part of any write.
    const done = [await runCase(world, { ...KINDS[0] })];
    const failures = await world.forEach(kinds, 4, async (kind) => {
      const clean = await runCase(world, kind);
      kind.steps = clean.steps;
      done.push(clean);
    });
    const cases = kinds.flatMap((kind) => {
      const all = mishapsOf(kind, kind.steps ?? []);
      const named = ({ fault, step }) => pattern.test(`${kind.name}: ${fault} at ${step}`);
      return (pattern ? all.filter(named) : sample(all, SAMPLED_MISHAPS)).map((mishap) => ({ kind, mishap }));
    });
    // Cases with one signal follow each other, and so share their restarts.
    const signalOf = ({ mishap }) => FAULTS[mishap.fault].signal ?? '';
    cases.sort((one, other) => signalOf(one).localeCompare(signalOf(other)));
    failures.push(
      ...(await world.forEach(cases, 12, async ({ kind, mishap }) => done.push(await runCase(world, kind, mishap)))),
    );
    await world.restartLater();
    failures.push(...(await world.forEach(done, 12, ({ checkLater }) => checkLater())));

    const happened = done.filter((each) => each.happened).length;
    if (pattern)
      console.log(
        `${store}: ${cases.length} cases, ${failures.length} failed; the fault was reached in ${happened} that passed`,
      );
    expect(failures.join('\n\n')).toBe('');
    expect(happened).toBeGreaterThan(cases.length / 2);
  },
);
