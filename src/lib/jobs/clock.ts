/** Smaller differences from the system's clock come from rounding. */
const ROUNDING_MS = 5;
/** A smaller jump of the system's clock is ignored, since it may only be a pause between reading the two clocks. */
const MIN_STEP_MS = 500;

/**
 * The clock of due times, in milliseconds since 1970. It follows the system's clock forwards, but when that is set back
 * it goes on counting from where it was, so that work which was due in a second is not put off by an hour.
 */
export class SteadyClock {
  /** What `performance.now()` counts from, on this clock and on the system's. */
  #origin = Date.now() - performance.now();
  #systemOrigin = this.#origin;

  now(): number {
    const systemOrigin = Date.now() - performance.now();
    const step = systemOrigin - this.#systemOrigin;
    this.#systemOrigin = systemOrigin;
    this.#origin = Math.max(this.#origin + (step > MIN_STEP_MS ? step : 0), systemOrigin);
    return Math.ceil(this.#origin + performance.now());
  }

  /** Catches up with the clock of an earlier run, or of another replica. */
  advanceTo(time: number): void {
    this.#origin = Math.max(this.#origin, time - performance.now());
  }

  /** Zero unless the system's clock has been set back, or is behind another replica's. */
  get aheadMs(): number {
    const ahead = this.now() - Date.now();
    return ahead > ROUNDING_MS ? ahead : 0;
  }

  /** A due time as the system's clock would show it, for pages and the API. */
  toSystemTime(time: number): number {
    return time - this.aheadMs;
  }
}
