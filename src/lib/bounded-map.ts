/** Keys are dropped a tenth at a time, because finding the oldest one is slow after many deletions. */
export function evictionBatch(limit: number): number {
  return Math.ceil(limit / 10);
}

/**
 * A map that forgets the keys that were set longest ago when it is full. A look-up costs what a plain `Map`'s does.
 * lru-cache takes nearly three times as long for one, and allocates room for all its keys at the start.
 */
export class BoundedMap<Key, Value> extends Map<Key, Value> {
  readonly #limit: number;

  constructor(limit: number) {
    super();
    this.#limit = limit;
  }

  override set(key: Key, value: Value): this {
    this.delete(key);
    if (this.size >= this.#limit) {
      for (const oldest of this.keys()) {
        this.delete(oldest);
        if (this.size <= this.#limit - evictionBatch(this.#limit)) break;
      }
    }
    return super.set(key, value);
  }
}
