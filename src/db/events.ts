/** `key` is undefined when announcements may have been missed: drop everything that was cached for the topic. */
export type Listener = (key: string | undefined) => void;

export type Announcement = readonly [topic: string, key: string];

/** Tells caches and workers of committed changes, whichever replica made them. */
export class Events {
  readonly #listeners = new Map<string, Set<Listener>>();
  #currentUntil = Number.POSITIVE_INFINITY;

  /** False while this replica may have missed a change that is a second old. Then ask the database, not a cache. */
  get current(): boolean {
    return this.#currentUntil === Number.POSITIVE_INFINITY || performance.now() < this.#currentUntil;
  }

  /** Returns the function that ends the subscription. */
  on(topic: string, listener: Listener): () => void {
    const listeners = this.#listeners.get(topic) ?? new Set();
    this.#listeners.set(topic, listeners.add(listener));
    return () => listeners.delete(listener);
  }

  deliver([topic, key]: Announcement): void {
    for (const listener of this.#listeners.get(topic) ?? []) listener(key);
  }

  deliverReset(): void {
    for (const listeners of this.#listeners.values()) for (const listener of listeners) listener(undefined);
  }

  /** `time` is on the clock of `performance.now()`. */
  trustUntil(time: number): void {
    this.#currentUntil = time;
  }
}
