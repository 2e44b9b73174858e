// Each kind of write is run once to learn its requests to the store, and then again with each fault at each of them.
// By default a sample runs, which SEEDS picks. CASES='WRITE: FAULT' takes a pattern for each, and CASES=. runs all.
import { linkSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { cleanUp } from '../../support/cleanup.ts';
import { seeded, seedsToTry } from '../../support/seeded.ts';
import { api, hasRollback, passedThrough, share, throughShare } from './clients.ts';
import { FAULTS, ON_DISK } from './faults.ts';
import { AT_ONCE, KINDS, SHARED, START } from './kinds.ts';
import { afterWrite, differences, FOLDER, isWithin, subtree, type Write, without } from './tree.ts';
import { type Mishap, STORES, startWorld, takesEveryWrite, untilNone, type World } from './world.ts';

const { CASES } = process.env;
const SAMPLED_WRITES = 5;
const SAMPLED_MISHAPS = 4;
const WRITES_PER_SIDECAR = 5;
const PRIVATE = 'never shared';

function damage(disk, before, after, { write, stores }, mustBeDone: boolean) {
  const { method, path, to }: Write = write;
  const show = (each) => `${each} is ${JSON.stringify(disk[each] ?? 'missing')}`;
  const [notOld, notNew] = [differences(disk, before), differences(disk, after)];
  if (mustBeDone) return notNew.map((each) => `the write was acknowledged, but ${show(each)}`);
  const problems = notOld.filter((each) => notNew.includes(each)).map((each) => `${show(each)}: neither old nor new`);
  const touches = (paths, root) => paths.some((each) => isWithin(each, root));
  // A move by copying must not leave a part of a folder, even under a new name.
  if ((to in before || stores) && touches(notOld, to) && touches(notNew, to)) problems.push(`${to} is half replaced`);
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
  // A second name for the file that is overwritten, as a backup made of hard links has. It lies outside the home.
  const hardLink =
    write.method === 'PUT' && write.path in START && kind.way !== 'pass-through' && `${home.directory}.link`;
  if (hardLink) linkSync(join(home.directory, write.path), hardLink);

  async function checkDisk() {
    const mustBeDone = outcome.acknowledged && !FAULTS[mishap?.fault]?.lies;
    const forgetReused = (tree) =>
      reused.reduce((rest, path) => ({ ...without(rest, path), ...subtree(outcome.disk, path) }), tree);
    await untilNone(() => damage(forgetReused(home.disk()), before, kind.after, kind, mustBeDone));
    outcome.disk = forgetReused(home.disk());
  }

  function checkHardLink() {
    return untilNone(() => {
      const content = readFileSync(hardLink, 'utf8');
      return [before[write.path], write.content].includes(content) ? [] : [`a hard link holds "${content}"`];
    });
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
    // A rollback goes on by itself.
    if (kind.way === 'rollback' && outcome.happened) outcome.acknowledged = await hasRollback(world, home, shares[0]);
    await checkDisk();
    if (hardLink) await checkHardLink();
    await checkTrash();
    await reuseNames(false);
    await checkShares();
  });

  // A store that lies about a DELETE keeps what the sidecar believes gone.
  const mayLeave = FAULTS[mishap?.fault]?.lies;
  const leftBehind = () =>
    Object.keys(mayLeave ? {} : home.wholeDisk()).filter((path) => /\.ocm-upload-[^/]*$/.test(path));
  const checkSwept = explained(async () => {
    // The embedded store removes its temporary files when their folder is listed.
    for (const path of leftBehind().filter((each) => each.includes('-local-')))
      await passedThrough(world, home, { method: 'PROPFIND', path: dirname(path) })();
    await untilNone(() => leftBehind().map((path) => `${path} was left behind`));
  });
  return { ...outcome, checkLater, leftBehind, checkSwept };
}

function mishapsOf(store: string, kind, steps: string[]): Mishap[] {
  const faults = Object.entries(FAULTS).filter(([name, { halfDone }]) =>
    store === 'embedded' ? ON_DISK.includes(name) : !halfDone || kind.way !== 'pass-through',
  );
  return faults.flatMap(([fault, { methods }]) =>
    steps.filter((step) => methods?.test(step) !== false).map((step) => ({ fault, step })),
  );
}

/** Tries the mishaps that `choose` picks for each kind of write, before one store. */
async function tryKinds(store: string, chosenKinds, choose: (kind, all: Mishap[]) => Mishap[]) {
  await cleanUp();
  const world = await startWorld(store);
  const kinds = chosenKinds
    .filter(({ way }) => way !== 'pass-through' || takesEveryWrite(store))
    .map((kind) => ({ ...kind }));
  const done = [];
  const failures = await world.forEach(kinds, 4, async (kind) => {
    const clean = await runCase(world, kind);
    kind.steps = clean.steps;
    done.push(clean);
  });
  const cases = kinds.flatMap((kind) =>
    choose(kind, mishapsOf(store, kind, kind.steps ?? [])).map((mishap) => ({ kind, mishap })),
  );
  const run = async ({ kind, mishap }) => done.push(await runCase(world, kind, mishap));
  // Cases with the same signal run together, and so share their restarts.
  for (const signal of [undefined, 'SIGKILL', 'SIGTERM']) {
    const group = cases.filter(({ mishap }) => FAULTS[mishap.fault].signal === signal);
    const width = CASES && signal ? Math.min(...kinds.map(({ way }) => AT_ONCE[way] ?? 40)) : 12;
    failures.push(...(await world.forEach(group, width, run)));
  }
  await world.restartLater();
  failures.push(...(await world.forEach(done, 12, ({ checkLater }) => checkLater())));
  // A write that the sidecar first looked into after that restart is still being watched, and the embedded store keeps
  // its temporary files for a day.
  if (done.some(({ leftBehind }) => leftBehind().length > 0)) await world.restartLater(25);
  failures.push(...(await world.forEach(done, 12, ({ checkSwept }) => checkSwept())));

  const reached = done.filter(({ happened }) => happened).length;
  if (CASES)
    console.log(`${store}: ${cases.length} cases, ${failures.length} failed, ${reached} passed after their fault`);
  expect(failures.join('\n\n')).toBe('');
  expect(reached).toBeGreaterThanOrEqual(cases.length / 2);
}

function sample(items, count: number, random: () => number) {
  const shuffled = items.map((item) => [random(), item]).sort(([one], [other]) => one - other);
  return shuffled.slice(0, count).map(([, item]) => item);
}

describe.each(STORES)('no fault loses a file or widens a share: STORES=%s', (store) => {
  const forAll = KINDS.filter(({ stores }) => !stores);
  const forThis = KINDS.filter(({ stores }) => stores?.includes(store));
  if (CASES) {
    const [ofKind, ofMishap = ''] = CASES.split(':').map((part) => new RegExp(part.trim()));
    const named = [...forAll, ...forThis].filter(({ name }) => ofKind.test(name));
    const batches = [];
    for (const kind of named) {
      const last = batches.at(-1);
      if (last?.[0].way === kind.way && last.length < WRITES_PER_SIDECAR) last.push(kind);
      else batches.push([kind]);
    }
    test.each(batches.map((kinds) => [kinds.map(({ name }) => name).join('; '), kinds]))(
      '%s',
      { timeout: 0 },
      (_, kinds) =>
        tryKinds(store, kinds, (_, all) => all.filter(({ fault, step }) => `${fault} at ${step}`.match(ofMishap))),
    );
  } else {
    test.each(seedsToTry(1))('SEEDS=%i', { timeout: 600_000 }, (seed) => {
      const { random } = seeded(seed + (Buffer.from(store).reduce((sum, byte) => sum * 31 + byte) % 1e6));
      const kinds = [...sample(forAll, SAMPLED_WRITES, random), ...sample(forThis, 2, random)];
      return tryKinds(store, kinds, (_, all) => sample(all, SAMPLED_MISHAPS, random));
    });
  }
});
