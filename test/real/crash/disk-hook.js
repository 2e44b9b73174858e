// Preloaded into a sidecar with the embedded store. Before and after each change to the store's disk it asks the test,
// which can make the call fail, or leave it hanging and kill the process.
import { randomUUID } from 'node:crypto';
import disk from 'node:fs/promises';
import { syncBuiltinESMExports } from 'node:module';

const { port, directory } = Object.fromEntries(new URL(import.meta.url).searchParams);
/** Each call is named after the WebDAV method that is most like it, so that the same faults apply. */
const METHODS = { open: 'PUT', writeFile: 'PUT', mkdir: 'MKCOL', rm: 'DELETE', rename: 'MOVE', copyFile: 'COPY' };
const pathsOfHandles = new WeakMap();

async function ask(query) {
  const { status } = await fetch(`http://127.0.0.1:${port}/?${new URLSearchParams(query)}`);
  if (status !== 204) throw Object.assign(new Error('a fault'), { code: status === 507 ? 'ENOSPC' : 'EIO' });
}

for (const [name, method] of Object.entries(METHODS)) {
  const call = disk[name];
  disk[name] = async (target, ...rest) => {
    const path = pathsOfHandles.get(target) ?? String(target);
    if (!path.startsWith(`${directory}/`) || (name === 'open' && !/w/.test(rest[0]))) return call(target, ...rest);
    const id = randomUUID();
    await ask({ id, method, path: path.slice(directory.length + 1) });
    const calling = call(target, ...rest);
    const result = await calling.catch(() => {});
    if (name === 'open' && result) pathsOfHandles.set(result, path);
    await ask({ id });
    return calling;
  };
}
syncBuiltinESMExports();
