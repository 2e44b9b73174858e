import NodeCache from 'node-cache';

/** A bounded cache. Callers that miss together share one load. */
export class Cache<Value> {
  readonly #entries: NodeCache;
  readonly #loading = new Map<string, Promise<Value>>();
  readonly #maxEntries: number;

  constructor(maxEntries: number, lifetimeSeconds: number) {
    // Its own `maxKeys` throws and does not evict.
    this.#entries = new NodeCache({ stdTTL: lifetimeSeconds, checkperiod: 0, useClones: false });
    this.#maxEntries = maxEntries;
  }

  get(key: string): Value | undefined {
    return this.#entries.get(slot(key));
  }

  set(key: string, value: Value): void {
    this.#entries.del(slot(key));
    if (this.#entries.getStats().keys >= this.#maxEntries) this.#entries.del(this.#entries.keys().slice(0, 1));
    this.#entries.set(slot(key), value);
  }

  /** Runs `load`, or joins the one that is running under `loadKey`, and keeps its result. */
  refresh(key: string, load: () => Promise<Value>, loadKey = key): Promise<Value> {
    const running = this.#loading.get(loadKey);
    if (running) return running;
    const loading: Promise<Value> = load()
      .then((value) => {
        // What was dropped meanwhile stays dropped.
        if (this.#loading.get(loadKey) === loading) this.set(key, value);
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

/** node-cache keeps a plain object, where `__proto__` and `constructor` are no ordinary keys. */
function slot(key: string): string {
  return `:${key}`;
}
