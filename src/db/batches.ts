/** Keeps each statement far below both databases' limits on parameters. */
export const ROWS_PER_STATEMENT = 500;

export function* inBatches<Item>(items: readonly Item[], size = ROWS_PER_STATEMENT): Generator<Item[]> {
  for (let at = 0; at < items.length; at += size) yield items.slice(at, at + size);
}
