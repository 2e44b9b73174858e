import type { SafePath } from '../../dav/path.ts';
import { joinPaths, pathFromText } from '../../dav/path.ts';
import { HAZARDS, type Hazard, hazardIn } from '../../files/dav/hazards.ts';
import type { DavTransport } from '../../files/dav/transport.ts';
import { allOf, type Scratch } from './scratch.ts';

/** Tests whether a write into an empty folder creates exactly `name`. */
type Trial = (folder: string, name: string) => Promise<boolean>;

/** Names that a store reads as `.`, the folder itself, if it cuts, decodes twice, trims or normalises them. */
const DISGUISED_DOTS = {
  '?': '.?x',
  ';': '.;x',
  '#': '.#x',
  '%': '%2E',
  'a final space': '. ',
  'look-alikes of ASCII': '．',
};

/** Finds, without writing, the characters that the store misreads in a path. Undefined if `folder` cannot be listed. */
export async function misreadBelow(transport: DavTransport, folder: SafePath): Promise<string[] | undefined> {
  async function finds(name: string): Promise<boolean> {
    const path = joinPaths(folder, pathFromText(name));
    const reply = await transport.send({
      method: 'PROPFIND',
      path,
      isFolder: true,
      headers: { depth: '0' },
      tentative: true,
    });
    reply.discard();
    return reply.status === 207;
  }
  if (!(await finds(''))) return undefined;
  if (await finds('.ocm-upload-absent')) return [];
  const found = await Promise.all(Object.values(DISGUISED_DOTS).map(finds));
  return Object.keys(DISGUISED_DOTS).filter((_, index) => found[index]);
}

/** Finds the hazards that fail `trial`. It tries many in one name, and bisects the list only after a failure. */
async function unsafeAmong(
  scratch: Scratch,
  label: string,
  hazards: readonly Hazard[],
  trial: Trial,
): Promise<string[]> {
  let count = 0;
  async function search(group: readonly Hazard[]): Promise<string[]> {
    const [first, second] = group;
    if (!first) return [];
    const folder = `${label}${count++}/`;
    await scratch.must('MKCOL', folder);
    if (await trial(folder, `n${group.map(({ sample }) => sample).join('x')}${first.isFinal ? '' : 'x'}`)) return [];
    if (!second) return [first.name];
    const half = group.length >> 1;
    return [...(await search(group.slice(0, half))), ...(await search(group.slice(half)))];
  }
  const unsafe = await search(hazards.filter(({ isFinal }) => !isFinal));
  for (const hazard of hazards) if (hazard.isFinal) unsafe.push(...(await search([hazard])));
  return unsafe;
}

/** Finds out how the store reads names in a request's path and in `Destination`, and how it writes them in listings. */
export async function probeNames(scratch: Scratch): Promise<void> {
  const { found } = scratch;
  async function holdsOnly(folder: string, name: string): Promise<boolean> {
    const names = (await scratch.members(folder)).map((member) => member.name.normalize());
    return names.length === 1 && names[0] === name.normalize();
  }
  async function movesTo(folder: string, path: string): Promise<boolean> {
    const source = `${folder.slice(0, -1)}-source`;
    await scratch.must('PUT', source, { body: 'x' });
    return (await scratch.transfer('MOVE', source, folder + path)).ok;
  }

  await scratch.must('MKCOL', 'hrefs/');
  await scratch.send('PUT', 'hrefs/x%41', { body: 'x' });
  found.rawHrefs = (await scratch.members('hrefs/')).some(({ href }) => href.endsWith('x%41'));

  await scratch.must('MKCOL', 'decoded/');
  await movesTo('decoded/', 'a b');
  found.rawDestination = await holdsOnly('decoded/', 'a%20b');

  found.unsafeInPath = await unsafeAmong(scratch, 'path', HAZARDS, async (folder, name) => {
    if (!(await scratch.send('PUT', folder + name, { body: 'x' })).ok) return false;
    if (await holdsOnly(folder, name)) return true;
    // Delete it by the name that we sent, since the name in the listing may not reach it.
    await scratch.send('DELETE', folder + name);
    return false;
  });
  const usable = HAZARDS.filter(
    ({ sample, isFinal }) => !hazardIn([isFinal ? sample : `${sample}x`], found.unsafeInPath),
  );
  [found.unsafeInDestination, found.unsafeInDestinationFolder] = await allOf([
    unsafeAmong(
      scratch,
      'name',
      usable,
      async (folder, name) => (await movesTo(folder, name)) && holdsOnly(folder, name),
    ),
    unsafeAmong(scratch, 'folder', usable, async (folder, name) => {
      await scratch.must('MKCOL', `${folder}${name}/`);
      return (await movesTo(folder, `${name}/x`)) && (await scratch.stat(`${folder}${name}/x`)) !== undefined;
    }),
  ]);
}

export async function probeSpelling(scratch: Scratch): Promise<void> {
  const isAlso = async (name: string, other: string): Promise<boolean> =>
    (await scratch.send('PUT', name, { body: 'x' })).ok && (await scratch.stat(other)) !== undefined;
  scratch.found.ignoresCase = await isAlso('Spelling', 'sPELLING');
  scratch.found.normalisesUnicode =
    (await isAlso('caf\u00E9', 'cafe\u0301')) || (await isAlso('the\u0301', 'th\u00E9'));
}
