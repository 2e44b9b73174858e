import type { Settings } from '../config/settings.ts';
import { joinPaths, pathBelow, pathFromText, ROOT, type SafePath, slicePath } from '../dav/path.ts';
import { davFileSystem } from '../files/dav/file-system.ts';
import { unavailable } from '../files/errors.ts';
import type { Location } from '../files/location.ts';
import type { Space, Spaces } from '../files/space.ts';
import { BoundedMap } from '../lib/bounded-map.ts';
import type { Connection } from './connection.ts';
import type { Names } from './names.ts';
import { storeTransport } from './transport.ts';
import type { Uploads } from './uploads/index.ts';

const MAX_OPEN_SPACES = 10_000;

export function createSpaces(settings: Settings, connection: Connection, names: Names, uploads: Uploads): Spaces {
  const template = pathFromText(settings.current.store.home);
  const ownPart = template.findIndex((segment) => segment.includes('{user}'));
  const opened = new BoundedMap<string, Space>(MAX_OPEN_SPACES);

  function rootOf(id: string): SafePath {
    if (id === 'home' && ownPart < 0) return template;
    const name = id.slice('home:'.length);
    if (id.startsWith('home:') && ownPart >= 0 && names.admits(name)) return names.home(name);
    throw unavailable(`the configuration has no space ${id}`);
  }

  function build(id: string, user: string): Space {
    const root = rootOf(id);
    const backend = davFileSystem(storeTransport(connection, user, root));
    return {
      id,
      user,
      root,
      backend,
      async abilities(folder = ROOT) {
        const atomicWrites = await uploads.isAtomic(user, joinPaths(root, folder));
        const locks = atomicWrites && (await backend.supportsLocks(ROOT));
        return { atomicWrites, locks, properties: locks, ignoresCase: false, normalisesUnicode: false };
      },
    };
  }

  /** The user whose home has this segment in the place of the template's. */
  function userIn(segment: string): string | undefined {
    const parts = (template[ownPart] ?? '').split('{user}');
    const length = (segment.length - parts.join('').length) / (parts.length - 1);
    const start = parts[0]?.length ?? 0;
    const user = segment.slice(start, start + length);
    return names.admits(user) && parts.join(user) === segment ? user : undefined;
  }

  return {
    homeOf(user) {
      names.home(user);
      return ownPart < 0 ? 'home' : `home:${user}`;
    },

    open(id, user) {
      const key = `${id}/${user}`;
      const space = opened.get(key) ?? build(id, user);
      if (!opened.has(key)) opened.set(key, space);
      return space;
    },

    locate(storePath): Location[] | 'everything' {
      if (pathBelow(storePath, slicePath(template, 0, ownPart < 0 ? -1 : ownPart))) return 'everything';
      const user = ownPart < 0 ? undefined : userIn(storePath[ownPart] ?? '');
      if (ownPart >= 0 && user === undefined) return [];
      const space = user === undefined ? 'home' : `home:${user}`;
      const root = rootOf(space);
      const path = pathBelow(storePath, root) ? ROOT : pathBelow(root, storePath);
      return path ? [{ space, path }] : [];
    },
  };
}
