import { accountRoutes } from './accounts.ts';
import { contactRoutes } from './contacts.ts';
import { copyRoutes } from './copies.ts';
import { inboxRoutes } from './inbox.ts';
import { outboxRoutes } from './outbox.ts';
import { peerRoutes } from './peers.ts';
import type { Route } from './route.ts';
import { shareRoutes } from './shares.ts';
import { storeRoutes } from './store.ts';
import { undoRoutes } from './undo.ts';
import { userRoutes } from './users.ts';

export const ROUTES: readonly Route[] = [
  ...shareRoutes,
  ...undoRoutes,
  ...inboxRoutes,
  ...copyRoutes,
  ...contactRoutes,
  ...accountRoutes,
  ...outboxRoutes,
  ...peerRoutes,
  ...userRoutes,
  ...storeRoutes,
];
