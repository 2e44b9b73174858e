const FIRST_DELAY_MS = 1000;
export const MAX_DELAY_MS = 10 * 60_000;

/** Doubles with each failure, up to a cap. The jitter keeps senders that wait for one peer from retrying together. */
export function backoffMs(failures: number, firstMs = FIRST_DELAY_MS, maxMs = MAX_DELAY_MS): number {
  const full = Math.min(firstMs * 2 ** (failures - 1), maxMs);
  return Math.round(full * (0.5 + Math.random() / 2));
}
