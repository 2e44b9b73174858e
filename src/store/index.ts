import type { Runtime } from '../db/runtime.ts';
import { createEmbeddedStore } from '../embedded/index.ts';
import { openStoreDirectory } from '../files/disk.ts';
import type { Spaces } from '../files/space.ts';
import { type Accounts, createAccounts } from './accounts.ts';
import { createNames, type Names } from './names.ts';
import { RemoteStore } from './remote.ts';
import { createSpaces } from './spaces.ts';

/**
 * The one way to the store. Trouble of any kind, the store refusing the service credentials included, is a 503
 * `store_unavailable`, whose `detail` says what happened.
 */
export interface Store extends Names, Accounts {
  readonly spaces: Spaces;
  /** The WebDAV server at `store.url`. Undefined for the embedded store. */
  readonly remote?: RemoteStore;
  stop?(): Promise<void>;
}

export async function createStore(runtime: Runtime): Promise<Store> {
  const { settings } = runtime;
  const config = settings.current.store;
  const names = createNames(settings);
  if (config.url === undefined) {
    const { open, ...accounts } = await createEmbeddedStore(runtime, config.directory ?? '', names);
    const directory = await openStoreDirectory(config.directory ?? '');
    return {
      ...names,
      ...accounts,
      spaces: createSpaces(settings, names, (_id, _user, root) => open(root), directory),
    };
  }
  const remote = new RemoteStore(runtime, { ...config, url: config.url });
  await remote.probes.load();
  const directory = config.watchDirectory === undefined ? undefined : await openStoreDirectory(config.watchDirectory);
  return {
    ...names,
    ...createAccounts(settings, remote, names),
    spaces: createSpaces(settings, names, (id, user, root) => remote.open(id, user, root), directory),
    remote,
    stop: () => remote.stop(),
  };
}
