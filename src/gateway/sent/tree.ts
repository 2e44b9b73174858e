import { Readable } from 'node:stream';
import { contentTypeOf } from '../../dav/entry.ts';
import type { SafePath } from '../../dav/path.ts';
import type { Tree, TreeFile } from '../../dav/tree.ts';
import { SidecarError } from '../../lib/errors.ts';
import { sliceBytes } from '../../lib/slice-bytes.ts';
import { type StoreReply, unavailable } from '../../store/exchange.ts';
import { notFound } from '../../store/reader.ts';
import { openFile, sizeOf } from './get.ts';
import { ONLY_IF_ABSENT, UNCONDITIONAL } from './preconditions.ts';
import { putFile } from './put-file.ts';
import { makeFolder, remove, transfer } from './restructure.ts';
import type { Running } from './running.ts';
import { explain, type GatewayServices, locate, type Scope, statIn, withoutFileName } from './scope.ts';

function fileOf(reply: StoreReply, offset: number, contentType: string): TreeFile {
  if (reply.status === 416) {
    reply.discard();
    return { body: Readable.from([], { objectMode: false }), size: 0, contentType };
  }
  if (reply.status !== 200 && !String(reply.headers['content-range']).startsWith(`bytes ${offset}-`)) {
    reply.discard();
    throw unavailable('it sent a range that was not asked for');
  }
  // A store may ignore the range.
  const skipped = reply.status === 200 ? offset : 0;
  const size = sizeOf(reply);
  const body = Readable.from(sliceBytes(reply.chunks(), skipped), { objectMode: false });
  // A generator that is destroyed before its first read runs no clean-up.
  body.once('close', () => reply.discard());
  return { body, size: size === undefined ? undefined : Math.max(0, size - offset), contentType };
}

/** `currentScope` is asked at every call, and throws once access has ended. */
export async function openTree(
  services: GatewayServices,
  running: Running,
  currentScope: () => Scope | Promise<Scope>,
): Promise<Tree> {
  let latest = await currentScope();

  async function within<Result>(
    path: SafePath,
    work: (scope: Scope, path: SafePath) => Promise<Result>,
  ): Promise<Result> {
    const scope = await currentScope();
    latest = scope;
    try {
      return await work(scope, withoutFileName(scope, path));
    } catch (error) {
      throw await explain(services, scope, error);
    }
  }

  return {
    get writable() {
      return latest.writable;
    },
    stat: (path) =>
      within(path, async (scope, at) => (await statIn(services, scope, at)) ?? Promise.reject(notFound())).catch(
        (error: unknown) => (error instanceof SidecarError && error.status === 404 ? undefined : Promise.reject(error)),
      ),
    async *list(path, options) {
      const scope = await within(path, async (scope) => scope);
      try {
        if (!scope.isFolder) throw notFound();
        yield* services.store.list(scope.user, locate(services, scope, path), options);
      } catch (error) {
        throw await explain(services, scope, error);
      }
    },
    read: (path, { offset = 0, signal } = {}) =>
      within(path, async (scope, at) => {
        const headers = offset > 0 ? { range: `bytes=${offset}-` } : undefined;
        const request = { user: scope.user, method: 'GET', path: locate(services, scope, at), headers, cancel: signal };
        const reply = await openFile(services, scope, at, request);
        const file = fileOf(reply, offset, contentTypeOf(at.at(-1) ?? scope.name));
        if (scope.id !== undefined) running.addDownload(scope.id, file.body);
        return file;
      }),
    write(path, body, { overwrite, size, signal }) {
      // The body may fail before anything reads it. Reading it then reports that failure.
      body.on('error', () => {});
      return within(path, async (scope, at) => {
        const content = { body, size, cancel: signal };
        await putFile(services, scope, at, content, overwrite ? UNCONDITIONAL : ONLY_IF_ABSENT);
      });
    },
    makeFolder: (path) => within(path, (scope, at) => makeFolder(services, scope, at, UNCONDITIONAL)),
    remove: (path) => within(path, (scope, at) => remove(services, scope, at, UNCONDITIONAL)),
    move: (from, destination, { overwrite }) =>
      within(from, async (scope, path) => {
        await transfer(services, scope, { method: 'MOVE', path, destination, overwrite }, UNCONDITIONAL);
      }),
  };
}
