import type { IfList } from '../../dav/if-header.ts';
import { type SafePath, slicePath } from '../../dav/path.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { StoreRequest } from '../../store/connection.ts';
import { ifHeader } from '../../store/uploads/index.ts';
import type { Staged } from '../../store/uploads/staging.ts';
import { change, isUnanswered } from './change.ts';
import type { GatewayServices } from './scope.ts';

/**
 * Does `work` with `path` out of the way. Left to themselves, stores merge two folders, put the file inside, or
 * refuse. It is set aside and not deleted, so that it can come back if `work` fails.
 */
export function replacing(
  services: GatewayServices,
  { user, method: asked, path, isFolder }: Pick<StoreRequest, 'user' | 'method' | 'path' | 'isFolder'>,
  locks: readonly IfList[],
  work: () => Promise<void>,
): Promise<void> {
  // Stores refuse the token of a lock that has nothing to do with the request, so tokens go only where they are missed.
  async function send(method: string, from: SafePath, to?: SafePath): Promise<void> {
    const headers = to && { destination: services.store.urlOf(to, isFolder), overwrite: 'F' };
    const request = { user, method, path: from, isFolder, headers };
    try {
      await change(services, request);
    } catch (error) {
      if (locks.length === 0 || !(error instanceof SidecarError) || ![423, 424].includes(error.status)) throw error;
      await change(services, { ...request, headers: { ...headers, ...ifHeader(locks) } });
    }
  }
  const succeeds = (step: Promise<void>): Promise<boolean> =>
    step.then(
      () => true,
      () => false,
    );

  /** Asked directly, since `stat` sees no hidden name. */
  async function isUnused({ path: hidden }: Staged): Promise<boolean> {
    const request = { user, method: 'PROPFIND', path: hidden, isFolder, headers: { depth: '0' } };
    const reply = await services.store.send(request).catch(() => undefined);
    reply?.discard();
    return reply?.status === 404;
  }

  /** The folder is not, or may not be, where it was. Whatever takes its name next is not what was shared. */
  async function abandon(aside: Staged): Promise<void> {
    await Promise.all([aside.keep(), services.sharing.sent.rootRemoved(path)]);
  }

  async function putBack(aside: Staged, error: unknown): Promise<void> {
    // What a COPY left is in the way, and its source is whole. What a MOVE left is nowhere else.
    const left = asked === 'COPY' && (await services.store.stat(user, path).catch(() => undefined));
    if (left) await succeeds(change(services, { user, method: 'DELETE', path, isFolder: left.isFolder }));
    if (await succeeds(send('MOVE', aside.path, path))) aside.moved();
    else await abandon(aside);
    // A MOVE whose answer was lost may still land.
    if (isUnanswered(error)) await services.sharing.sent.rootRemoved(path);
    // A peer may have listed the folder meanwhile.
    await services.changes.written([path]);
  }

  return services.store.withHiddenName(user, slicePath(path, 0, -1), async (aside) => {
    try {
      await send('MOVE', path, aside.path);
    } catch (error) {
      // A store that moves file by file may refuse after it has moved some.
      if (isUnanswered(error) || !(await isUnused(aside))) await abandon(aside);
      throw error;
    }
    try {
      // A COPY takes long, and the old folder's shares would open it as it grows. A refused MOVE leaves them alone.
      if (asked === 'COPY') await services.sharing.sent.rootRemoved(path);
      await work();
    } catch (error) {
      await putBack(aside, error);
      throw error;
    }
    await services.sharing.sent.rootRemoved(path);
    if (await succeeds(send('DELETE', aside.path))) aside.moved();
  });
}
