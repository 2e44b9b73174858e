import { mkdirSync } from 'node:fs';
import { rm, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import type { Config } from '../config/schema.ts';
import { randomSecret, sameSecret } from '../crypto/secret.ts';
import { isSafeSegment, pathFromText, type SafePath } from '../dav/path.ts';
import { fold, type Spelling } from '../dav/spelling.ts';
import type { Runtime } from '../db/runtime.ts';
import { unavailable } from '../files/errors.ts';
import type { Abilities, Space } from '../files/space.ts';
import { statOnDisk } from './disk.ts';
import { localFileSystem } from './file-system.ts';
import { TEMPORARY_PREFIX } from './temporary.ts';

/** The folder `store.directory`, with the logins in `users`. */
export interface EmbeddedStore {
  open(root: SafePath): Pick<Space, 'backend' | 'abilities' | 'fold'>;
  /** Whether the user has a home of their own. */
  homeExists(user: string): Promise<boolean>;
  checkPassword(user: string, password: string): Promise<boolean>;
  /** Resolves if the folder is there. */
  ping(): Promise<void>;
}

function makeRoots(directory: string, { store, users, spaces }: Config): void {
  const homes = Object.keys(users)
    .filter(isSafeSegment)
    .map((user) => store.home.split('{user}').join(user));
  for (const root of ['/', ...homes, ...Object.values(spaces).map(({ path }) => path)]) {
    mkdirSync(join(directory, ...pathFromText(root)), { recursive: true });
  }
}

/**
 * Creates a file and looks for it under other spellings. If that fails, it assumes the safe answer: that they are one
 * name.
 */
async function probeSpelling(folder: string): Promise<Spelling> {
  const start = join(folder, TEMPORARY_PREFIX + randomSecret(16));
  const finds = async (end: string): Promise<boolean> => (await statOnDisk(start + end)) !== undefined;
  try {
    await writeFile(`${start}aé`, '', { flag: 'wx' });
    const spelling = { ignoresCase: await finds('Aé'), normalisesUnicode: await finds('aé'.normalize('NFD')) };
    await rm(`${start}aé`);
    return spelling;
  } catch {
    return { ignoresCase: true, normalisesUnicode: true };
  }
}

export async function createEmbeddedStore(
  { settings, log }: Pick<Runtime, 'settings' | 'log'>,
  folder: string,
  names: { admits(user: string): boolean; home(user: string): SafePath },
): Promise<EmbeddedStore> {
  const directory = resolve(folder);
  makeRoots(directory, settings.current);
  settings.onChange(() => {
    try {
      makeRoots(directory, settings.current);
    } catch (error) {
      log.error({ err: error }, 'could not make a home folder in the embedded store');
    }
  });
  const spelling = await probeSpelling(directory);
  const abilities: Abilities = {
    atomicWrites: true,
    requiresParent: true,
    moveRequiresParent: true,
    locks: false,
    properties: false,
    ...spelling,
  };

  return {
    open: (root) => ({
      backend: localFileSystem(join(directory, ...root)),
      abilities: async () => abilities,
      fold: (name) => fold(name, spelling),
    }),
    async homeExists(user) {
      if (!settings.current.store.home.includes('{user}') || !names.admits(user)) return false;
      return (await statOnDisk(join(directory, ...names.home(user))))?.isDirectory() === true;
    },
    async checkPassword(user, password) {
      const { users } = settings.current;
      const expected = Object.hasOwn(users, user) ? users[user]?.password : undefined;
      // An unknown name costs the same comparison as a known one.
      return sameSecret(password, expected ?? '') && Boolean(expected) && names.admits(user);
    },
    async ping() {
      if (!(await statOnDisk(directory))?.isDirectory()) throw unavailable(`${directory} is missing`);
    },
  };
}
