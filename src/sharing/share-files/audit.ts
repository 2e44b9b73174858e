import { pathBelow, pathToText, type SafePath } from '../../dav/path.ts';
import type { FileEvent } from '../../files/events.ts';
import type { Actor, FileSystem } from '../../files/file-system.ts';
import type { Audit } from '../../lib/log.ts';

const METHODS: Readonly<Record<FileEvent['action'], string>> = {
  wrote: 'PUT',
  made: 'MKCOL',
  removed: 'DELETE',
  moved: 'MOVE',
  copied: 'COPY',
  annotated: 'PROPPATCH',
};

function auditWrite(audit: Audit, { user, share }: Actor, write: object): void {
  if (share) audit('share.written', { share: share.id, peer: share.peer, user, actor: share.shareWith, ...write });
}

/** Puts a recipient's write in the audit log, with paths below the share. */
export function auditEvent(audit: Audit, { action, location, from, by, incomplete }: FileEvent): void {
  const root = by?.share?.root;
  if (!root) return;
  const text = (path: SafePath): string => pathToText(pathBelow(root, path) ?? path);
  const paths = from ? { path: text(from.path), destination: text(location.path) } : { path: text(location.path) };
  auditWrite(audit, by, { method: METHODS[action], ...paths, incomplete });
}

/** Locks change no file, so they raise no event. */
export function auditLocks(inner: FileSystem, audit: Audit, by: Actor): FileSystem {
  return {
    ...inner,
    async lock(path, request, options) {
      const locked = await inner.lock(path, request, options);
      if (request.info) auditWrite(audit, by, { method: 'LOCK', path: pathToText(path) });
      return locked;
    },
    async unlock(path, token, options) {
      await inner.unlock(path, token, options);
      auditWrite(audit, by, { method: 'UNLOCK', path: pathToText(path) });
    },
  };
}
