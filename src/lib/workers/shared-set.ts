import type { Release, Workers } from './index.ts';

/** The keys of work that is under way in any worker. */
export class SharedSet {
  readonly #counts = new Map<string, number>();
  readonly #addInOthers: (key: string) => Promise<Release>;

  constructor(workers: Workers, name: string) {
    this.#addInOthers = workers.holdInOthers(name, (key: string) => this.#add(key));
  }

  has(key: string): boolean {
    return this.#counts.has(key);
  }

  /** Every worker has the key before `work` starts, and until it ends. */
  async during<Result>(key: string, work: () => Promise<Result>): Promise<Result> {
    const releases = [await this.#addInOthers(key), this.#add(key)];
    try {
      return await work();
    } finally {
      for (const release of releases) release();
    }
  }

  #add(key: string): Release {
    this.#counts.set(key, (this.#counts.get(key) ?? 0) + 1);
    return () => {
      const left = (this.#counts.get(key) ?? 1) - 1;
      if (left > 0) this.#counts.set(key, left);
      else this.#counts.delete(key);
    };
  }
}
