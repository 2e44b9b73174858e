const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;

/** How many shares have their token, root and refusals kept in memory. */
export const MAX_REMEMBERED_SHARES = 10_000;
export const MAX_TOKEN_LIFE_MS = 24 * HOUR_MS;
/** How long a share whose exchange failed uses its secret before the exchange is tried again. */
export const FALL_BACK_MS = 5 * MINUTE_MS;
/**
 * After a refusal the peer is not asked for this long, doubling each time, because Nextcloud counts refusals against
 * us.
 */
export const REFUSAL_PAUSE_MS = { first: 10_000, most: 15 * MINUTE_MS };
/** An upload up to this size is held in memory, so that it can be sent again with a new token. */
export const MAX_REPLAYED_BYTES = 64 * 1024;
/** The deadline for a peer's reply about one resource. A listing may take five times as long. */
export const REPLY_DEADLINE_MS = MINUTE_MS;
export const MAX_LISTING_BYTES = 512 * 1024 * 1024;
/** How long we trust what we last saw of a share's root, including the permissions that its listing showed. */
export const ROOT_FRESH_MS = MINUTE_MS;
/** The shorter time for a peer that changes permissions without a notification. */
export const UNNOTIFIED_FRESH_MS = 2_000;
/** How often a share is tried in the background: while it opens, and while it does not. */
export const TRY_INTERVAL_MS = 6 * HOUR_MS;
export const RETRY_INTERVAL_MS = { first: 20 * MINUTE_MS, most: 24 * HOUR_MS };
