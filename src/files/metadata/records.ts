import { fold } from '../../dav/spelling.ts';
import type { Database, Sql, Transaction } from '../../db/database.ts';
import { liveLocks } from '../../db/metadata/locks.ts';
import type { LockRow, MetadataRow } from '../../db/metadata/tables.ts';
import { findValues, hasValues, type MetadataKind, saveValue } from '../../db/metadata/values.ts';
import { BoundedMap } from '../../lib/bounded-map.ts';
import type { FileEvents } from '../events.ts';
import type { Space } from '../space.ts';

const MAX_CACHED_SPACES = 10_000;
const MAX_CACHED_TIMES = 1000;
const TOPICS = { locks: 'file-locks', values: 'file-metadata' };

/** What the database has for one space. */
interface Values {
  readonly properties: boolean;
  readonly time: boolean;
  /** By key; null where a file has no kept time. */
  readonly knownTimes: Map<string, string | null>;
}

/** A path as the store compares it, which is how rows name it. `/a/b`, or empty for the root. */
export type KeyOf = (path: readonly string[]) => string;

/** Call this only where metadata exists or is about to be stored, because it may probe the store. */
export async function keysIn(space: Space): Promise<KeyOf> {
  const spelling = await space.abilities();
  return (path) => (path.length === 0 ? '' : fold(`/${path.join('/')}`, spelling));
}

export function isAtOrBelow(key: string, root: string): boolean {
  return key === root || key.startsWith(`${root}/`);
}

/** Loads a value for each space once, until a change to it is announced. */
class SpaceCache<Value> {
  readonly #cached = new BoundedMap<string, { loading: Promise<Value>; value?: Value }>(MAX_CACHED_SPACES);
  readonly #db: Database;
  readonly #load: (space: string) => Promise<Value>;

  constructor(db: Database, topic: string, load: (space: string) => Promise<Value>) {
    this.#db = db;
    this.#load = load;
    db.events.on(topic, (space) => (space === undefined ? this.#cached.clear() : this.#cached.delete(space)));
  }

  /** Undefined unless it is known without a query. */
  peek(space: string): Value | undefined {
    return this.#db.events.current ? this.#cached.get(space)?.value : undefined;
  }

  get(space: string): Promise<Value> {
    if (!this.#db.events.current) return this.#load(space);
    const known = this.#cached.get(space);
    if (known) return known.loading;
    const entry: { loading: Promise<Value>; value?: Value } = { loading: this.#load(space) };
    this.#cached.set(space, entry);
    entry.loading.then(
      (value) => Object.assign(entry, { value }),
      () => this.#cached.delete(space),
    );
    return entry.loading;
  }
}

async function saveValues({ sql, lock, announce }: Transaction, rows: MetadataRow[]): Promise<void> {
  for (const space of [...new Set(rows.map((row) => row.space))].sort()) {
    await lock(`${TOPICS.values} ${space}`);
    announce(TOPICS.values, space);
  }
  for (const row of rows) await saveValue(sql, row);
}

/** The rows of every space, behind caches that spare a query wherever nothing is kept. */
export class Records {
  readonly locks: SpaceCache<readonly LockRow[]>;
  readonly values: SpaceCache<Values>;
  /** Raises events for changes that only reach the database, since `safeWrites` never sees those. */
  readonly events: Pick<FileEvents, 'raise'>;
  readonly #db: Database;

  constructor(db: Database, events: Pick<FileEvents, 'raise'>) {
    this.#db = db;
    this.events = events;
    this.locks = new SpaceCache(db, TOPICS.locks, (space) => liveLocks(db.sql, space));
    this.values = new SpaceCache(db, TOPICS.values, async (space) => ({
      properties: await hasValues(db.sql, space, 'properties'),
      time: await hasValues(db.sql, space, 'time'),
      knownTimes: new BoundedMap(MAX_CACHED_TIMES),
    }));
  }

  async liveLocks(space: string): Promise<LockRow[]> {
    return (await this.locks.get(space)).filter((lock) => lock.expiresAt > Date.now());
  }

  find(space: string, kind: MetadataKind, keys: readonly string[]): Promise<Map<string, string>> {
    return findValues(this.#db.sql, space, kind, keys);
  }

  async findTime(space: string, key: string): Promise<string | undefined> {
    const { knownTimes } = await this.values.get(space);
    const known = knownTimes.get(key);
    if (known !== undefined) return known ?? undefined;
    const value = (await this.find(space, 'time', [key])).get(key);
    knownTimes.set(key, value ?? null);
    return value;
  }

  save(row: MetadataRow): Promise<void> {
    return this.#db.groupCommit(saveValues, row);
  }

  /** Runs `work` in a transaction, one at a time for each space. Both return whether anything changed. */
  change(what: keyof typeof TOPICS, spaces: readonly string[], work: (sql: Sql) => Promise<boolean>): Promise<boolean> {
    return this.#db.transaction(async ({ sql, lock, announce }) => {
      const names = [...new Set(spaces)].sort();
      for (const space of names) await lock(`${TOPICS[what]} ${space}`);
      const changed = await work(sql);
      if (changed) for (const space of names) announce(TOPICS[what], space);
      return changed;
    });
  }
}
