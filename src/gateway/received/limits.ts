const MINUTE_MS = 60_000;

/** Shares whose token, root and refusals are kept in memory. The least recently used goes first. */
export const MAX_REMEMBERED_SHARES = 10_000;
export const MAX_TOKEN_LIFE_MS = 24 * 60 * MINUTE_MS;
/** How long a share whose exchange failed uses its secret before the exchange is tried again. */
export const FALL_BACK_MS = 5 * MINUTE_MS;
/** A peer that refuses a share is left alone for this long, doubling each time: Nextcloud counts every refusal. */
export const REFUSAL_PAUSE_MS = { first: 10_000, most: 15 * MINUTE_MS };
/** An upload up to this size is held in memory, so that it can be sent again with a new token. */
export const MAX_REPLAYED_BYTES = 64 * 1024;
/** For a peer's answer about one resource, and for its whole listing of a folder. */
export const STAT_DEADLINE_MS = 30_000;
export const LISTING_DEADLINE_MS = 5 * MINUTE_MS;
export const MAX_LISTING_BYTES = 512 * 1024 * 1024;
/** Nextcloud tells of a change of rights only in its listings, so the root is asked for again after this long. */
export const ROOT_FRESH_MS = MINUTE_MS;
/** The list of shares waits this long for their servers, and then shows what it last knew. */
export const OVERVIEW_WAIT_MS = 3_000;
export const OVERVIEW_LOOKUPS_PER_PEER = 4;
