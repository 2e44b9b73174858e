import { pathOfHref } from '../dav/href.ts';
import { pathBelow } from '../dav/path.ts';
import type { Runtime } from '../db/runtime.ts';
import { createEmbeddedStore } from '../embedded/index.ts';
import { createAccounts } from './accounts.ts';
import { createNames } from './names.ts';
import { createReader } from './reader.ts';
import { RemoteStore } from './remote.ts';
import { createSpaces } from './spaces.ts';
import type { DavStore, Store, StoreAbilities } from './store.ts';
import { createUploads } from './uploads/index.ts';

export type { DavStore, Store, StoreAbilities } from './store.ts';

export async function createStore(runtime: Runtime): Promise<Store> {
  const { settings } = runtime;
  const { directory } = settings.current.store;
  if (directory === undefined) return createDavStore(runtime);
  const names = createNames(settings);
  const { open, ...accounts } = await createEmbeddedStore(runtime, directory, names);
  return { ...names, ...accounts, spaces: createSpaces(settings, names, (_id, _user, root) => open(root)) };
}

export async function createDavStore(runtime: Runtime): Promise<DavStore> {
  const { settings } = runtime;
  const config = settings.current.store;
  const remote = new RemoteStore(runtime, { ...config, url: config.url ?? '' });
  await remote.probes.load();
  const { connection } = remote;
  const names = createNames(settings);
  const reader = createReader(connection, names);
  const uploads = createUploads(runtime, connection);
  let abilities: StoreAbilities | undefined;

  return {
    ...names,
    ...reader,
    ...createAccounts(settings, remote, names),
    ...uploads,
    spaces: createSpaces(settings, names, (id, user, root) => remote.open(id, user, root)),
    remote,
    url: connection.url,
    dispatcher: remote.dispatcher,
    send: (request) => connection.send(request),
    urlOf: (path, isFolder) => connection.urlOf(path, isFolder),
    pathOf(href) {
      const path = pathOfHref(href);
      return path && pathBelow(connection.base, path);
    },
    async abilities(user) {
      if (abilities) return abilities;
      const reply = await connection.send({ user, method: 'OPTIONS', path: names.home(user), isFolder: true });
      reply.discard();
      const found = { locks: /(?:^|,)\s*2\s*(?:,|$)/.test(String(reply.headers.dav)) };
      if (reply.status < 300) abilities = found;
      return found;
    },
    async stop() {
      await uploads.stop();
      await remote.stop();
    },
  };
}
