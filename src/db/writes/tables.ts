/** A write that may leave something to finish or undo. It is stored before the store hears of it. */
export interface IntentRow {
  id: string;
  user: string;
  action: 'stage' | 'remove' | 'move' | 'replace' | 'refill' | 'restore' | 'fill' | 'clear';
  space: string;
  path: string;
  /** JSON: the other fields of an `Intent`. */
  details: string;
  /** JSON: the shares that it would end or move. They do not open until the store has been looked at. */
  shares: string;
  /** Set once the store has been looked at, if a request that got no answer may still take effect until then. */
  watchUntil: number | null;
}

export interface WritesTables {
  writeIntents: IntentRow;
}
