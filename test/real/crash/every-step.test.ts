// Each kind of write is run once to learn its requests to the store, and then again with each fault at each of them.
// By default a sample runs, which SEEDS picks. CASES is a pattern for the cases' names, and CASES=. runs them all.
import { expect, test } from 'vitest';
import { cleanUp } from '../../support/cleanup.ts';
import { seeded, seedsToTry } from '../../support/seeded.ts';
import { api, hasRollback, passedThrough, share, throughShare } from './clients.ts';
import { FAULTS } from './faults.ts';
import { KINDS, SHARED, START } from './kinds.ts';
import { afterWrite, differences, FOLDER, isWithin, subtree, type Write, without } from './tree.ts';
import { type Mishap, STORES, startWorld, untilNone, type World } from './world.ts';

const SAMPLED_WRITES = 6;
const SAMPLED_MISHAPS = 4;
const PRIVATE = 'never shared';

function damage(disk, before, after, { method, path, to }: Write, mustBeDone: boolean) {
  const show = (each) => `${each} is ${JSON.stringify(disk[each] ?? 'missing')}`;
  const [notOld, notNew] = [differences(disk, before), differences(disk, after)];
  if (mustBeDone) return notNew.map((each) => `the write was acknowledged, but ${show(each)}`);
  const problems = notOld.filter((each) => notNew.includes(each)).map((each) => `${show(each)}: neither old nor new`);
  const touches = (paths, root) => paths.some((each) => isWithin(each, root));
  if (to in before && touches(notOld, to) && touches(notNew, to)) problems.push(`${to} is half replaced`);
  if (method === 'MOVE' && touches(notOld, path) && touches(notNew, to))
    problems.push(`${path} is whole in neither place`);
  return problems;
}

/** Runs one write in a new home, and checks what it left. `checkLater` does so again once an hour has passed. */
async function runCase(world: World, kind, mishap?: Mishap) {
  const { write } = kind;
  const before = kind.earlier.reduce(afterWrite, START);
  const home = world.newHome(START);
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
    await untilNone(() => damage(forgetReused(home.disk()), before, kind.after, write, mustBeDone));
    outcome.disk = forgetReused(home.disk());
  }

  /** Whatever is gone must be in the trash, and listed there. Pass-through and copies keep nothing. */
  async function checkTrash() {
    const isLost = (kept) => (content) => ![...Object.values(outcome.disk), ...kept].includes(content);
    const gone = ['pass-through', 'copy'].includes(kind.way) ? [] : Object.values(before).filter(isLost([]));
    if (gone.length === 0) return;
    await untilNone(async () => {
      const items = await api(world, home, 'GET', '/trash');
      const kept = items.flatMap(({ id }) => Object.values(subtree(home.wholeDisk(), `.ocm-trash/${id}`)));
      return gone.filter(isLost(kept)).map((content) => `"${content}" is gone, and not in the trash`);
    });
  }

  /** The owner puts something private under each shared name that has become free. */
  async function reuseNames(folders: boolean) {
    for (const path of SHARED.filter((each) => (START[each] === FOLDER) === folders && !(each in home.disk()))) {
      reused.push(path);
      if (folders) await passedThrough(world, home, { method: 'MKCOL', path })();
      await passedThrough(world, home, { method: 'PUT', path: folders ? `${path}/id` : path, content: PRIVATE })();
    }
  }

  async function checkShares() {
    for (const { path, ask } of shares) {
      const isFolder = START[path] === FOLDER;
      const allowed = isFolder ? [START[`${path}/id`]] : [before[path], kind.after[path]];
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
    for (const each of kind.earlier) expect(await throughShare(world, home, each, shares[0])()).toBe(true);
    const send = await kind.prepare(world, home, write, shares[0]);
    await home.quiet();
    outcome = await home.attempt(send, mishap);
    if (!mishap) {
      // What a write onto a folder does on pass-through is the store's own affair.
      const isStoresOwn = kind.way === 'pass-through' && START[write.to] === FOLDER;
      if (isStoresOwn) kind.after = home.disk();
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
    // A rollback goes on by itself.
    if (kind.way === 'rollback' && outcome.happened) outcome.acknowledged = await hasRollback(world, home, shares[0]);
    await checkDisk();
    await checkTrash();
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

    const done = [];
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
