import { batched } from '../lib/batch.ts';
import { codeOf } from '../lib/errors.ts';

/** Stores many items of one kind. It must be a named function, and safe to run again with some of the same items. */
type SaveAll<Tx, Item> = (tx: Tx, items: Item[]) => Promise<void>;

interface Pending<Tx> {
  readonly saveAll: SaveAll<Tx, never>;
  readonly item: unknown;
}

/** Resolves once the item has been committed. */
export type GroupCommit<Tx> = <Item>(saveAll: SaveAll<Tx, Item>, item: Item) => Promise<void>;

/** Lets concurrent callers share one transaction. A commit waits for the disk, which takes longer than a small upload. */
export function groupCommit<Tx>(transaction: (work: (tx: Tx) => Promise<void>) => Promise<void>): GroupCommit<Tx> {
  function commit(pending: readonly Pending<Tx>[]): Promise<void> {
    // Every replica takes the kinds, and so their locks, in the same order. Otherwise two could deadlock.
    const kinds = [...new Set(pending.map(({ saveAll }) => saveAll))].sort((a, b) => (a.name < b.name ? -1 : 1));
    return transaction(async (tx) => {
      for (const kind of kinds)
        await kind(
          tx,
          pending.flatMap(({ saveAll, item }) => (saveAll === kind ? [item as never] : [])),
        );
    });
  }

  const commitWithOthers = batched(commit);
  return (saveAll, item) =>
    commitWithOthers({ saveAll, item }).catch((error: unknown) =>
      // Somebody else's item may have caused the failure, and must not take this one with it.
      codeOf(error) === 'database_unavailable' ? Promise.reject(error) : commit([{ saveAll, item }]),
    );
}
