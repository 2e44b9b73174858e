/** Copying this much takes about a millisecond. */
export const BYTES_PER_ITERATION = 1024 * 1024;
export const RESUMED_PER_ITERATION = 4;

/**
 * Limits what downloads read in one iteration of the event loop. Node reads up to 32 times from each socket that has
 * data, so a few dozen downloads that start together would keep every other request waiting for half a second.
 */
export class ReadPacer {
  readonly #waiting: (() => void)[] = [];
  #bytes = 0;
  #isScheduled = false;

  /** Counts a read. Returns true if the reader must stop until `resume` is called, in a later iteration. */
  mustWait(bytes: number, resume: () => void): boolean {
    this.#schedule();
    this.#bytes += bytes;
    if (this.#bytes < BYTES_PER_ITERATION) return false;
    this.#waiting.push(resume);
    return true;
  }

  #schedule(): void {
    if (!this.#isScheduled) setImmediate(this.#nextIteration);
    this.#isScheduled = true;
  }

  readonly #nextIteration = (): void => {
    this.#isScheduled = false;
    this.#bytes = 0;
    for (const resume of this.#waiting.splice(0, RESUMED_PER_ITERATION)) resume();
    if (this.#waiting.length > 0) this.#schedule();
  };
}
