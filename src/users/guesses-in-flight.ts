import { BoundedMap } from '../lib/bounded-map.ts';
import type { Release, Workers } from '../lib/workers/index.ts';
import { type Failures, MAX_COUNTED_KEYS } from './failure-counter.ts';

/** A password's fingerprint, and the keys under which it would count as wrong. */
interface Guess {
  readonly keys: readonly string[];
  readonly guess: number;
}

/** The guesses that still await their verdict in any worker. They are counted, or a burst would outrun the limits. */
export class GuessesInFlight {
  readonly #guesses = new Map<string, Map<number, number>>();
  readonly #addInOthers: ((guess: Guess) => Promise<Release>) | undefined;
  /** For each name at an address, the last guess that the other workers were told of and that was not found wrong. */
  readonly #repeatable = new BoundedMap<string, number>(MAX_COUNTED_KEYS);

  constructor(workers: Workers) {
    if (workers.count > 1) this.#addInOthers = workers.holdInOthers('guesses', (guess: Guess) => this.add(guess));
  }

  /** How many different guesses are running, other than `guess` and those that are among the failures already. */
  others(key: string, guess: number, failures: Failures | undefined): number {
    let count = 0;
    for (const other of this.#guesses.get(key)?.keys() ?? [])
      if (other !== guess && !failures?.wrong.has(other)) count++;
    return count;
  }

  add({ keys, guess }: Guess): Release {
    for (const key of keys) this.#change(key, guess, 1);
    return () => {
      for (const key of keys) this.#change(key, guess, -1);
    };
  }

  /** Undefined where there is nobody to tell, and for a client that sends its one password with every request. */
  addInOthers(pair: string, guess: Guess): Promise<Release> | undefined {
    return this.#addInOthers && this.#repeatable.get(pair) !== guess.guess ? this.#addInOthers(guess) : undefined;
  }

  allowRepeats(pair: string, guess: number): void {
    this.#repeatable.set(pair, guess);
  }

  #change(key: string, guess: number, by: 1 | -1): void {
    const guesses = this.#guesses.get(key) ?? new Map<number, number>();
    const running = (guesses.get(guess) ?? 0) + by;
    if (running > 0) guesses.set(guess, running);
    else guesses.delete(guess);
    if (guesses.size > 0) this.#guesses.set(key, guesses);
    else this.#guesses.delete(key);
  }
}
