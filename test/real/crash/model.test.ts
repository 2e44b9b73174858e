// Random writes by an owner and two recipients, with nested shares and faults, checked against a plain model after each
// step. SEEDS=1-1000 runs more seeds, and SEEDS=17 replays one. Where a fault leaves open whether a write took effect,
// the disk decides.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { cleanUp } from '../../support/cleanup.ts';
import { seeded, seedsToTry } from '../../support/seeded.ts';
import { api, asOwner, passedThrough, share, throughShare } from './clients.ts';
import { FAULTS } from './faults.ts';
import {
  afterWrite,
  describeWrite,
  differences,
  FOLDER,
  isWithin,
  subtree,
  type Tree,
  type Write,
  without,
} from './tree.ts';
import { type Mishap, STORES, startWorld, takesEveryWrite, untilNone, type World } from './world.ts';

const STEPS = 14;
/** Few, so that names are often used again. */
const NAMES = ['a', 'b', 'c'];
const MAX_DEPTH = 4;
const MAX_SHARES = 6;
const SEEDS_PER_WORLD = 96;
const START: Tree = {
  a: FOLDER,
  'a/a': FOLDER,
  'a/a/a': 'one',
  'a/b': 'two',
  'a/c': FOLDER,
  'a/c/b': 'three',
  b: FOLDER,
  'b/a': 'four',
};

/** A share as the model sees it. */
interface Modelled {
  isFolder: boolean;
  /** What it may open: nothing once it has ended, and several paths while an editor may be saving its file. */
  paths: string[];
  /** Whether it must open. A fault may leave it paused or held. */
  opens: boolean;
}

/** A share belongs to a thing and follows it, except that a file which takes a shared file's name may get its share. */
function follow(share: Modelled, { method, path, to }: Write, before: Tree) {
  share.paths = share.paths.flatMap((at) => {
    // A name whose file has gone stays open to a save, whatever becomes of the folders above it.
    if (!share.isFolder && (before[at] ?? FOLDER) === FOLDER)
      return method === 'MOVE' && isWithin(at, path) ? [at, to + at.slice(path.length)] : [at];
    const isOwnFile = at === path && !share.isFolder;
    if ((method === 'DELETE' || method === 'MOVE') && isWithin(at, path)) {
      if (isOwnFile) share.opens = false;
      return [...(method === 'MOVE' ? [to + at.slice(path.length)] : []), ...(isOwnFile ? [at] : [])];
    }
    const isOverwrite = at === to && !share.isFolder && before[path] !== FOLDER;
    return to && isWithin(at, to) && !isOverwrite ? [] : [at];
  });
}

/** What a share opens, as a tree below `root`, or the status with which it refuses. */
async function opened({ ask, isFolder }) {
  if (!isFolder) return ask('GET').then(({ status, text }) => (status === 200 ? { root: text } : status));
  const { status, text } = await ask('PROPFIND', '', { depth: '1' });
  if (status !== 207) return status;
  const tree = { root: FOLDER };
  for (const [, name, slash] of text.matchAll(/href>\/ocm\/dav\/([^/<]+)(\/?)</g)) {
    tree[`root/${name}`] = slash ? FOLDER : (await ask('GET', name)).text;
  }
  return tree;
}

async function runSeed(world: World, store: string, seed: number) {
  const { random, pick } = seeded(seed);
  const home = world.newHome(START);
  const shares = [];
  let tree = START;
  let hadFault = false;
  let written = 0;

  async function checkShare(share) {
    const seen = await opened(share);
    const name = `the share that began at ${share.path}, and belongs at [${share.paths}],`;
    if (typeof seen === 'number') return share.opens && share.paths.length > 0 ? [`${name} answers ${seen}`] : [];
    const topOf = (path) =>
      Object.fromEntries(Object.entries(subtree(tree, path, 'root')).filter(([at]) => at.split('/').length < 3));
    if (share.paths.some((path) => differences(seen, topOf(path)).length === 0)) return [];
    throw new Error(`${name} opens ${JSON.stringify(seen)}`);
  }

  const sharesWithin = (...roots) =>
    shares.filter(({ knownPaths }) => knownPaths.some((at) => roots.some((root) => isWithin(at, root))));

  async function check(chosen = shares) {
    const wrong = (disk = home.disk()) =>
      differences(disk, tree).map((path) => `${path} is ${disk[path]}, not ${tree[path]}`);
    await untilNone(wrong);
    for (const each of chosen) await untilNone(() => checkShare(each));
  }

  async function addShare(path = pick(Object.keys(tree).sort()), recipient = pick(['ann', 'ben'])) {
    if (path === undefined || shares.length === MAX_SHARES) return;
    // A repeat would return the share that is there.
    if (shares.some((each) => each.recipient === recipient && each.knownPaths.includes(path))) return;
    home.log.push(`-- share ${path} with ${recipient}`);
    const made = await share(world, home, path, { recipient });
    shares.push({
      ...made,
      recipient,
      isFolder: tree[path] === FOLDER,
      paths: [path],
      knownPaths: [path],
      opens: true,
    });
  }

  async function revoke() {
    const chosen = pick(shares);
    home.log.push(`-- revoke the share that began at ${chosen.path}`);
    await api(world, home, 'DELETE', `/shares/${chosen.id}`);
    chosen.paths = [];
    await check([chosen]);
  }

  /** A shared folder goes behind the sidecar's back, and the next requests find that out. */
  async function vanish() {
    const path = pick(shares.filter(({ isFolder }) => isFolder).flatMap(({ paths }) => paths));
    if (path === undefined) return;
    home.log.push(`-- remove ${path} on the disk`);
    rmSync(join(home.directory, path), { recursive: true });
    tree = without(tree, path);
    for (const each of shares.filter(({ paths }) => paths.some((at) => isWithin(at, path)))) {
      each.opens = false;
      if (each.isFolder) each.paths = [];
    }
    await check(sharesWithin(path));
  }

  /** A write that must succeed, at or below `root`. */
  function drawWrite(root: string, mayReplaceFolders: boolean): Write | undefined {
    const inside = Object.keys(tree)
      .filter((path) => !root || path.startsWith(`${root}/`))
      .sort();
    const folders = [root, ...inside.filter((path) => tree[path] === FOLDER && path.split('/').length < MAX_DEPTH)];
    // Half of the names are those that a share has or had, since the rules are about them.
    const shared = shares
      .flatMap(({ knownPaths }) => knownPaths)
      .filter((path) => folders.includes(path.replace(/\/?[^/]+$/, '')));
    const orShared = (path, choices) => (random() < 0.5 && pick(choices)) || path;
    const method = pick(['PUT', 'PUT', 'MKCOL', 'MKCOL', 'DELETE', 'MOVE', 'MOVE', 'COPY']);
    const source = orShared(
      pick(inside),
      shared.filter((path) => path in tree),
    );
    const target = orShared(join(pick(folders), pick(NAMES)), shared);
    if (method === 'PUT')
      return tree[target] === FOLDER ? undefined : { method, path: target, content: `version ${++written}` };
    if (method === 'MKCOL') return target in tree ? undefined : { method, path: target };
    if (!source) return undefined;
    if (method === 'DELETE') return { method, path: source };
    const replacesFolder = target in tree && [tree[source], tree[target]].includes(FOLDER);
    if (isWithin(source, target) || isWithin(target, source) || (replacesFolder && !mayReplaceFolders))
      return undefined;
    return { method, path: source, to: target };
  }

  function drawMishap({ method }: Write, isPassedThrough: boolean): Mishap | undefined {
    const fault = pick(Object.keys(FAULTS).filter((name) => !FAULTS[name].halfDone || !isPassedThrough));
    const steps = [`${method}#1`, ...(isPassedThrough ? [] : ['MOVE#1', 'MOVE#2', `#${1 + Math.floor(random() * 8)}`])];
    return random() < 0.35 ? { fault, step: pick(steps) } : undefined;
  }

  async function write() {
    const via =
      random() < 0.65 ? pick(shares.filter(({ isFolder, paths }) => isFolder && paths.length > 0)) : undefined;
    const isPassedThrough = !via && random() < 0.6 && takesEveryWrite(store);
    let step;
    // What a write onto a folder does on pass-through is the store's own affair.
    while (!step) step = drawWrite(via?.paths[0] ?? '', !isPassedThrough) ?? (random() < 0.05 && 'none');
    if (step === 'none') return;
    const mishap = drawMishap(step, isPassedThrough);
    home.log.push(
      `-- ${via?.recipient ?? (isPassedThrough ? 'pass-through' : 'the owner')}: ${describeWrite(step)} ${JSON.stringify(mishap) ?? ''}`,
    );
    const send = via
      ? throughShare(world, home, step, { ...via, path: via.paths[0] })
      : (isPassedThrough ? passedThrough : asOwner)(world, home, step);
    if (mishap) await home.quiet();
    const { acknowledged, happened } = await home.attempt(send, mishap);
    const isInDoubt = happened || FAULTS[mishap?.fault]?.signal !== undefined;
    hadFault ||= isInDoubt;
    if (!acknowledged && !hadFault) throw new Error('the write failed with no fault');

    const [before, after] = [tree, afterWrite(tree, step)];
    let isDone = acknowledged;
    if (isInDoubt) {
      await home.quiet();
      const allowed = acknowledged && !FAULTS[mishap.fault].lies ? [after] : [before, after];
      await untilNone(() => {
        const disk = home.disk();
        const found = allowed.find((each) => differences(disk, each).length === 0);
        isDone = found === after;
        return found ? [] : [`the disk is neither old nor new: ${JSON.stringify(disk)}`];
      });
      const isTouched = ({ paths }) => paths.some((at) => isWithin(at, step.path) || isWithin(at, step.to));
      for (const each of shares.filter(isTouched)) each.opens = false;
    }
    if (isDone) tree = after;
    for (const each of isDone ? shares : []) {
      follow(each, step, before);
      each.knownPaths = [...new Set([...each.knownPaths, ...each.paths])];
    }
    // Not every time: a request that finds a root missing holds its share, which would hide one that failed to end.
    await check(sharesWithin(step.path, step.to).filter(() => random() < 0.5));
  }

  try {
    await addShare('a', 'ann');
    await addShare('a/a', 'ben');
    const steps = [...Array(14).fill(write), ...Array(4).fill(addShare), revoke, vanish];
    for (let step = 0; step < STEPS; step++) {
      await pick(steps)();
    }
    await check();
  } catch (error) {
    throw explained(error);
  }
  return () => check().catch((error) => Promise.reject(explained(error, 'an hour later, ')));

  function explained(error, when = '') {
    return new Error(`STORES=${store} SEEDS=${seed}\n${when}${error.message}\n    ${home.log.join('\n    ')}`);
  }
}

const seeds = seedsToTry(4);
// The model's faults happen to HTTP requests, which the embedded store does not get.
const runs = STORES.filter((store) => store !== 'embedded').flatMap((store) =>
  seeds
    .filter((_, index) => index % SEEDS_PER_WORLD === 0)
    .map((first) => [store, first, Math.min(first + SEEDS_PER_WORLD - 1, seeds.at(-1))]),
);

test.each(runs)(
  'files and shares are as the model says: STORES=%s SEEDS=%i-%i',
  { timeout: 3_600_000 },
  async (store, first, last) => {
    await cleanUp();
    const world = await startWorld(store);
    const laterChecks = [];
    const chosen = seeds.filter((seed) => seed >= first && seed <= last);
    const failures = await world.forEach(chosen, 16, async (seed) =>
      laterChecks.push(await runSeed(world, store, seed)),
    );
    await world.restartLater();
    failures.push(...(await world.forEach(laterChecks, 16, (check) => check())));
    expect(failures.join('\n\n')).toBe('');
  },
);
