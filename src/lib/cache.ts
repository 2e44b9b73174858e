import NodeCache from 'node-cache';
import { evictionBatch } from './bounded-map.ts';

/** What a cache needs of the database's announcements of changes. */
interface Events {
  /** False while an announcement may have been missed. */
  readonly current: boolean;
  on(topic: string, listener: (key: string | undefined) => void): unknown;
}

/** A bounded cache whose values expire. Callers that miss the same key at once share one load. */
export class Cache<Value> {
  readonly #entries: NodeCache;
  readonly #loading = new Map<string, Promise<Value | undefined>>();
  readonly #maxEntries: number;
  readonly #lifetimeMs: number;
  #events: Events | undefined;

  constructor(maxEntries: number, lifetimeSeconds: number) {
    // node-cache's `maxKeys` is not used, because it throws at the limit and does not evict.
    this.#entries = new NodeCache({ stdTTL: lifetimeSeconds, checkperiod: 0, useClones: false });
    this.#maxEntries = maxEntries;
    this.#lifetimeMs = lifetimeSeconds * 1000 || Number.POSITIVE_INFINITY;
  }

  /** For database rows: an announcement on `topic` drops its key, and an empty key drops them all. */
  following(events: Events, topic: string): this {
    this.#events = events;
    events.on(topic, (key) => this.drop(key || undefined));
    return this;
  }

  get(key: string): Value | undefined {
    const entry = this.#entries.get<{ value: Value; until: number }>(slot(key));
    // Check the age here too: node-cache uses the system's clock, and keeps values longer if that is set back.
    return entry && performance.now() <= entry.until ? entry.value : undefined;
  }

  set(key: string, value: Value): void {
    this.#entries.del(slot(key));
    if (this.#entries.getStats().keys >= this.#maxEntries) {
      this.#entries.del(this.#entries.keys().slice(0, evictionBatch(this.#maxEntries)));
    }
    this.#entries.set(slot(key), { value, until: performance.now() + this.#lifetimeMs });
  }

  async getOrLoad<Loaded extends Value | undefined>(key: string, load: () => Promise<Loaded>): Promise<Value | Loaded> {
    if (this.#events?.current === false) return load();
    return this.get(key) ?? this.refresh(key, load);
  }

  /** Runs `load`, or joins the one that is running under `loadKey`. A miss is not kept, so made-up keys cannot fill the cache. */
  refresh<Loaded extends Value | undefined>(key: string, load: () => Promise<Loaded>, loadKey = key): Promise<Loaded> {
    const running = this.#loading.get(loadKey);
    if (running) return running as Promise<Loaded>;
    const loading: Promise<Loaded> = load()
      .then((value) => {
        // If the key was dropped during the load, this value may be stale already.
        if (value !== undefined && this.#loading.get(loadKey) === loading) this.set(key, value);
        return value;
      })
      .finally(() => this.#loading.get(loadKey) === loading && this.#loading.delete(loadKey));
    this.#loading.set(loadKey, loading);
    return loading;
  }

  /** Without a key, drops everything. */
  drop(key?: string): void {
    if (key === undefined) {
      this.#entries.flushAll();
      this.#loading.clear();
    } else {
      this.#entries.del(slot(key));
      this.#loading.delete(key);
    }
  }
}

/** Prefixes a key, because node-cache uses a plain object, in which `__proto__` and `constructor` are special. */
function slot(key: string): string {
  return `:${key}`;
}
