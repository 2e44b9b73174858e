/**
 * Gathers the calls of one turn of the event loop, and those made while a batch runs, into one call of `work`.
 * A commit waits for the disk, so a burst of requests should share one.
 */
export function batched<Item, Result>(work: (items: Item[]) => Promise<Result>): (item: Item) => Promise<Result> {
  let open: { items: Item[]; result: Promise<Result> } | undefined;
  let previous: Promise<unknown> = Promise.resolve();
  return (item) => {
    if (!open) {
      const items: Item[] = [];
      const result = previous
        .then(() => new Promise((resume) => setImmediate(resume)))
        .then(() => {
          open = undefined;
          return work(items);
        });
      open = { items, result };
      previous = result.catch(() => {});
    }
    open.items.push(item);
    return open.result;
  };
}
