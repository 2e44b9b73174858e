import { joinPaths, pathToText, type SafePath } from '../../dav/path.ts';
import type { GatewayServices, Scope } from './scope.ts';

/** Paths are in the scope. */
export interface Write {
  readonly method: string;
  readonly path: SafePath;
  readonly destination?: SafePath;
  /** The store may have done only a part of it. */
  readonly incomplete?: boolean;
}

export function auditWrite({ audit }: GatewayServices, { id, peer, user }: Scope, write: Write): void {
  if (id === undefined) return;
  const paths = { path: pathToText(write.path), destination: write.destination && pathToText(write.destination) };
  audit('share.written', { share: id, peer, user, ...write, ...paths });
}

/** Follows every write that the store has confirmed, ahead of the reply, so that the next listing shows it. */
export function recordWrite(services: GatewayServices, scope: Scope, write: Write): Promise<void> {
  auditWrite(services, scope, write);
  const changed = [write.method === 'COPY' ? undefined : write.path, write.destination];
  const storePaths = changed.flatMap((path) => (path ? [joinPaths(scope.root, path)] : []));
  return services.changes.written(storePaths, { propertiesOnly: write.method === 'PROPPATCH' });
}
