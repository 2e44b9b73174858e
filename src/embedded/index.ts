import type { Runtime } from '../db/runtime.ts';

export interface EmbeddedStore {
  /** `http://127.0.0.1:PORT/dav/` */
  readonly url: string;
  /** The service account, which is random at each start and may reach every home. */
  readonly username: string;
  readonly password: string;
  stop(): Promise<void>;
}

/** Serves `store.directory` on loopback. Nephele and Express are loaded only here. */
export async function startEmbeddedStore(runtime: Pick<Runtime, 'settings' | 'log'>): Promise<EmbeddedStore> {
  const { serveDirectory } = await import('./server.ts');
  return serveDirectory(runtime);
}
