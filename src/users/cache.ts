import NodeCache from 'node-cache';
import type { Events } from '../db/events.ts';

export const MAX_CACHED = 10_000;

/** Keeps what `load` finds, but not what it misses, so strangers cannot fill it. Callers share a running load. */
export class Cache<Value> {
  readonly #values: NodeCache;
  readonly #loading = new Map<string, Promise<Value | undefined>>();
  #events: Events | undefined;

  constructor(seconds: number) {
    this.#values = new NodeCache({ stdTTL: seconds, useClones: false, checkperiod: 0 });
  }

  /** For database rows: an announcement on `topic` drops its key, and an empty key drops them all. */
  following(events: Events, topic: string): this {
    this.#events = events;
    events.on(topic, (key) => (key ? this.#drop(key) : this.clear()));
    return this;
  }

  async get(key: string, load: () => Promise<Value | undefined>): Promise<Value | undefined> {
    if (this.#events?.current === false) return load();
    const known = this.#values.get<Value>(slot(key)) ?? this.#loading.get(key);
    if (known !== undefined) return known;

    const loading = load();
    this.#loading.set(key, loading);
    try {
      const value = await loading;
      // A change that came meanwhile has withdrawn this load.
      if (value !== undefined && this.#loading.get(key) === loading) this.#keep(key, value);
      return value;
    } finally {
      if (this.#loading.get(key) === loading) this.#loading.delete(key);
    }
  }

  clear(): void {
    this.#values.flushAll();
    this.#loading.clear();
  }

  #drop(key: string): void {
    this.#values.del(slot(key));
    this.#loading.delete(key);
  }

  /** node-cache throws at its own limit and never evicts. */
  #keep(key: string, value: Value): void {
    if (this.#values.getStats().keys >= MAX_CACHED) this.#values.del(this.#values.keys().slice(0, MAX_CACHED / 10));
    this.#values.set(slot(key), value);
  }
}

/** node-cache keeps its entries in a plain object, where `__proto__` and `constructor` are taken. */
function slot(key: string): string {
  return `:${key}`;
}
