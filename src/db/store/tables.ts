/** What the last probe of a store found. */
export interface QuirksRow {
  url: string;
  /** `Quirks`, as JSON. */
  quirks: string;
  probedAt: number;
}

/** A user's own login to the store, kept for `store.actAs: user`. */
export interface StoreLoginRow {
  user: string;
  /** Sealed under the master key. */
  password: string;
  connectedAt: number;
  /** Set at the store's first refusal, after which the password is not sent again. */
  refusedAt: number | null;
}

export interface StoreTables {
  storeQuirks: QuirksRow;
  storeLogins: StoreLoginRow;
}
