/** A map that drops its oldest key when it is full. A look-up costs what a plain `Map`'s does. */
export class BoundedMap<Key, Value> extends Map<Key, Value> {
  readonly #limit: number;

  constructor(limit: number) {
    super();
    this.#limit = limit;
  }

  override set(key: Key, value: Value): this {
    if (this.size >= this.#limit && !this.has(key)) this.delete(this.keys().next().value as Key);
    return super.set(key, value);
  }
}
