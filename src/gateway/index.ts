import type { Tree } from '../dav/tree.ts';
import { createDoor, type Handle } from './sent/door.ts';
import { Running } from './sent/running.ts';
import type { GatewayServices } from './sent/scope.ts';
import { openTree } from './sent/tree.ts';

export interface Gateway {
  /** WebDAV at `/ocm/dav/` and `/public.php/webdav/`. */
  readonly handle: Handle;
  /** A share that we sent, for a door that has authenticated its recipient. Writes go to the audit log. */
  shareTree(shareId: string): Promise<Tree>;
  /** A user's own home. */
  homeTree(user: string): Promise<Tree>;
}

export function createGateway(services: GatewayServices): Gateway {
  const { store, sharing } = services;
  const running = new Running(sharing.sent);
  return {
    handle: createDoor(services, running),
    shareTree: (shareId) => openTree(services, running, () => sharing.sent.grant(shareId)),
    homeTree: (user) =>
      openTree(services, running, () => ({
        user,
        name: user,
        root: store.home(user),
        isFolder: true,
        writable: !store.isReadOnly(user),
      })),
  };
}
