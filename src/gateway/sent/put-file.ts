import { contentTypeOf, deriveEtag, normaliseEtag } from '../../dav/entry.ts';
import { writeHttpDate } from '../../dav/http-date.ts';
import { type SafePath, slicePath } from '../../dav/path.ts';
import type { TreeEntry } from '../../dav/tree.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Content } from '../../store/uploads/held-put.ts';
import { recordWrite } from './aftermath.ts';
import { checkPreconditions, isConditional, type Preconditions } from './preconditions.ts';
import { expectDone, isAFolder, noParent } from './refusals.ts';
import { type GatewayServices, locateForWrite, requireStillWritable, type Scope, statIn } from './scope.ts';

/** What most file systems take. Stores answer a longer name with 500, which peers would see as an outage. */
const MAX_NAME_BYTES = 255;

/** Before a new name is made. Stores differ on a missing parent: 409, 404, 500, or making it. */
export async function requireParent(services: GatewayServices, scope: Scope, path: SafePath): Promise<void> {
  if (Buffer.byteLength(path.at(-1) ?? '') > MAX_NAME_BYTES) {
    throw new SidecarError(414, 'name_too_long', `The name is longer than ${MAX_NAME_BYTES} bytes.`);
  }
  if (!(await statIn(services, scope, slicePath(path, 0, -1), true))?.isFolder) throw noParent();
}

/** A derived ETag would miss a second write in the same second. nginx takes a file's mtime from `Date`. */
function laterDate(old: TreeEntry | undefined): { date?: string } {
  if (old?.modified === undefined || old.etag !== deriveEtag(old.modified, old.size)) return {};
  return old.modified + 1000 > Date.now() ? { date: writeHttpDate(old.modified + 1000) } : {};
}

/** Whatever goes wrong, the old file stays whole. */
export async function putFile(
  services: GatewayServices,
  scope: Scope,
  path: SafePath,
  content: Content,
  preconditions: Preconditions,
): Promise<{ created: boolean; etag: string | undefined }> {
  const target = locateForWrite(services, scope, path);
  const old = await statIn(services, scope, path);
  if (old?.isFolder) throw isAFolder();
  if (!old) await requireParent(services, scope, path);
  const locks = await checkPreconditions(services, scope, path, old, preconditions);

  const reply = await services.store.upload({
    ...content,
    user: scope.user,
    path: target,
    headers: { 'content-type': contentTypeOf(target.at(-1) ?? ''), ...laterDate(old) },
    locks,
    async recheck() {
      await requireStillWritable(services, scope);
      if (!isConditional(preconditions) && (await services.store.isAtomic(scope.user, slicePath(target, 0, -1))))
        return;
      const current = await statIn(services, scope, path);
      // The MOVE that ends a staged upload would replace a folder, with all that is in it.
      if (current?.isFolder) throw isAFolder();
      await checkPreconditions(services, scope, path, current, preconditions);
    },
  });
  expectDone(reply);
  await recordWrite(services, scope, { method: 'PUT', path });
  const { etag } = reply.headers;
  return { created: !old, etag: typeof etag === 'string' ? normaliseEtag(etag) : undefined };
}
