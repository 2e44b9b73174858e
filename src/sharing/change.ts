import type { Database, Transaction } from '../db/database.ts';

export interface Change extends Transaction {
  afterCommit(action: () => void): void;
}

/** One lock covers all shares and messages. The transactions are short, and a single lock cannot deadlock. */
export const SHARING_LOCK = 'sharing';

export async function changing<Result>(db: Database, work: (change: Change) => Promise<Result>): Promise<Result> {
  const actions: (() => void)[] = [];
  const result = await db.transaction(async (tx) => {
    await tx.lock(SHARING_LOCK);
    return work({ ...tx, afterCommit: (action) => actions.push(action) });
  });
  for (const action of actions) action();
  return result;
}
