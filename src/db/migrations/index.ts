import type { Kysely } from 'kysely';
import { up as peers } from './0001-peers.ts';
import { up as sharing } from './0002-sharing.ts';
import { up as users } from './0003-users.ts';
import { up as changes } from './0004-changes.ts';
import { up as uploads } from './0005-uploads.ts';
import { up as copies } from './0006-copies.ts';
import { up as received } from './0007-received.ts';
import { up as metadata } from './0008-metadata.ts';
import { up as accounts } from './0009-accounts.ts';
import { up as writeIntents } from './0010-write-intents.ts';
import { up as shareLocations } from './0011-share-locations.ts';
import { up as operations } from './0012-operations.ts';
import { up as store } from './0013-store.ts';
import { up as mirrors } from './0014-mirrors.ts';
import { up as trash } from './0015-trash.ts';
import { up as stagedUploads } from './0016-staged-uploads.ts';
import { up as rootIdentities } from './0017-root-identities.ts';
import { up as indexes } from './0018-indexes.ts';

/** In order. A database's version is the number of these that it has had. Append only: never edit a released one. */
export const MIGRATIONS: readonly ((db: Kysely<unknown>) => Promise<void>)[] = [
  peers,
  sharing,
  users,
  changes,
  uploads,
  copies,
  received,
  metadata,
  accounts,
  writeIntents,
  shareLocations,
  operations,
  store,
  mirrors,
  trash,
  stagedUploads,
  rootIdentities,
  indexes,
];
