/**
 * `key` is undefined when announcements may have been missed: drop everything that was cached for the topic. If a
 * listener returns a promise, a change in another worker is not answered until that has settled.
 */
export type Listener = (key: string | undefined) => unknown;

export type Announcement = readonly [topic: string, key: string];

/** Tells caches and jobs of committed changes, whichever replica or worker made them. */
export class Events {
  readonly #listeners = new Map<string, Set<Listener>>();
  #currentUntil = Number.POSITIVE_INFINITY;

  /** False while this replica may have missed a change from over a second ago. Caches must not be trusted then. */
  get current(): boolean {
    return this.#currentUntil === Number.POSITIVE_INFINITY || performance.now() < this.#currentUntil;
  }

  /** Returns the function that ends the subscription. */
  on(topic: string, listener: Listener): () => void {
    const listeners = this.#listeners.get(topic) ?? new Set();
    this.#listeners.set(topic, listeners.add(listener));
    return () => listeners.delete(listener);
  }

  /** Returns what the listeners returned. */
  deliver([topic, key]: Announcement): unknown[] {
    return [...(this.#listeners.get(topic) ?? [])].map((listener) => listener(key));
  }

  deliverReset(): unknown[] {
    return [...this.#listeners.values()].flatMap((listeners) => [...listeners].map((listener) => listener(undefined)));
  }

  /** Keeps `current` true until `time`, which is a value of `performance.now()`. */
  trustUntil(time: number): void {
    this.#currentUntil = time;
  }
}
