import { homeTemplate, userInSegment } from '../config/homes.ts';
import type { Settings } from '../config/settings.ts';
import { pathBelow, pathFromText, pathToText, ROOT, type SafePath, slicePath } from '../dav/path.ts';
import type { StoreDirectory } from '../files/disk.ts';
import { unavailable } from '../files/errors.ts';
import type { Location } from '../files/location.ts';
import { PROJECT_PREFIX, type Space, type Spaces, WHOLE_STORE } from '../files/space.ts';
import { BoundedMap } from '../lib/bounded-map.ts';
import type { Names } from './names.ts';

/** The part of a space that depends on the kind of store. */
export type OpenedSpace = Pick<Space, 'backend' | 'abilities' | 'fold' | 'mayWriteInPlace'>;
/** `root` is below the top of the store. */
export type OpenSpace = (id: string, user: string, root: SafePath) => OpenedSpace;

const MAX_OPEN_SPACES = 10_000;

/** The part of a space that `path` is or holds. */
function within(space: string, root: SafePath, path: SafePath): Location[] {
  const below = pathBelow(path, root) ? ROOT : pathBelow(root, path);
  return below ? [{ space, path: below }] : [];
}

export function createSpaces(settings: Settings, names: Names, openAt: OpenSpace, directory?: StoreDirectory): Spaces {
  const config = settings.current.store;
  const isOneHome = config.actAs === 'service' && !homeTemplate(settings.current).includes('{user}');
  const opened = new BoundedMap<string, Space>(MAX_OPEN_SPACES);
  settings.onChange(() => {
    for (const [key, { id, root }] of opened) {
      const now = rootOf(id);
      if (!now || pathToText(shownRoot(id, now)) !== pathToText(root)) opened.delete(key);
    }
  });

  function projects(): [id: string, root: SafePath][] {
    return Object.entries(settings.current.spaces).map(([name, { path }]) => [
      PROJECT_PREFIX + name,
      pathFromText(path),
    ]);
  }

  function idOfHome(user: string): string {
    return isOneHome ? 'home' : `home:${user}`;
  }

  function rootOf(id: string): SafePath | undefined {
    if (id === WHOLE_STORE) return config.actAs === 'service' ? ROOT : undefined;
    if (id === 'home') return isOneHome ? pathFromText(config.home) : undefined;
    const name = id.slice('home:'.length);
    if (id === idOfHome(name)) return names.admits(name) ? names.home(name) : undefined;
    return projects().find(([each]) => each === id)?.[1];
  }

  /** Two users' own logins may find different homes at one path. */
  function shownRoot(id: string, root: SafePath): SafePath {
    return config.actAs === 'user' && !id.startsWith(PROJECT_PREFIX) ? pathFromText(id) : root;
  }

  function build(id: string, user: string): Space {
    const root = rootOf(id);
    if (!root) throw unavailable(`the configuration has no space ${id}`);
    // Where every login finds its own home at one path, that path does not say where the home is on the disk.
    const hasPlace = !id.startsWith('home:') || homeTemplate(settings.current).includes('{user}');
    const onDisk = hasPlace ? directory?.spaceAt(root) : undefined;
    return { id, user, root: shownRoot(id, root), onDisk, ...openAt(id, user, root) };
  }

  function locateInHomes(path: SafePath, login: string | undefined): Location[] | 'everything' {
    const isService = config.username !== undefined && login === config.username;
    const text = isService ? config.home : (config.userHome ?? config.home);
    const template = pathFromText(text);
    const ownPart = template.findIndex((segment) => segment.includes('{user}'));
    if (ownPart < 0 && isOneHome) return within('home', template, path);
    if (ownPart >= 0 && pathBelow(path, slicePath(template, 0, ownPart))) return 'everything';
    const user = ownPart < 0 ? login : userInSegment(template[ownPart] ?? '', path[ownPart] ?? '');
    // Each login has a root of its own here, and this request does not say whose it is.
    if (ownPart < 0 && !(user && names.admits(user))) return 'everything';
    if (user === undefined || !names.admits(user)) return [];
    return within(idOfHome(user), pathFromText(text.replaceAll('{user}', () => user)), path);
  }

  return {
    directory,

    homeOf(user) {
      names.home(user);
      return idOfHome(user);
    },

    open(id, user) {
      const key = `${id}/${user}`;
      let space = opened.get(key);
      if (!space) {
        space = build(id, user);
        opened.set(key, space);
      }
      return space;
    },

    locate(path, login) {
      const homes = locateInHomes(path, login);
      if (homes === 'everything') return homes;
      // A login whose root is its home reaches nothing else, whatever its folders are called.
      const isConfined = login !== config.username && config.userHome !== undefined && /^\/*$/.test(config.userHome);
      return isConfined ? homes : [...homes, ...projects().flatMap(([id, root]) => within(id, root, path))];
    },
  };
}
