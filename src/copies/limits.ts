const DAY_MS = 24 * 60 * 60_000;

export const MAX_ENTRIES = 1_000_000;
export const MAX_DEPTH = 64;
/** Limits the total length of one job's paths, since they are stored in the database. */
export const MAX_PATH_BYTES = 256 * 1024 * 1024;
/** Limits a file whose size the peer does not state, which could otherwise grow until the store is full. */
export const MAX_UNSIZED_BYTES = 4 * 1024 ** 3;
export const MAX_OPEN_JOBS_PER_USER = 20;
export const MAX_MIRRORS_PER_USER = 100;
export const MAX_KEPT_JOBS_PER_USER = 100;
export const KEEP_JOBS_MS = 30 * DAY_MS;
/** The limits on running jobs apply to each replica separately. */
export const MAX_RUNNING_JOBS = 6;
export const MAX_RUNNING_JOBS_PER_USER = 2;
/** This is below `MAX_RUNNING_JOBS`, so that one slow peer cannot hold up the copies from every other. */
export const MAX_RUNNING_JOBS_PER_PEER = 4;
export const FILES_AT_ONCE = 8;
/** Small files mostly wait for replies, so more of them run at once. To spare the store, only one job does this at a time. */
export const SMALL_FILES = { atOnce: 32, maxBytes: 64 * 1024 };
/** A download that is slower than this is cut off. Otherwise a peer could keep a job running for ever. */
export const MIN_PACE = { bytes: 64 * 1024, ms: 5 * 60_000 };
export const TRIES_PER_FILE = 3;
/** The longest `Retry-After` that one file waits for. */
export const MAX_FILE_PAUSE_MS = 60_000;
export const MAX_PAUSE_MS = 5 * 60_000;
export const MAX_OUTAGE_MS = 7 * DAY_MS;
/** A mirror catches up at its next run, so it waits out only a short outage. */
export const MAX_MIRROR_OUTAGE_MS = 60 * 60_000;
export const MIRROR_EVERY_SECONDS = { least: 1, most: (366 * DAY_MS) / 1000 };
/** The delay after a failed run. It doubles with each failure, but never exceeds the mirror's own interval. */
export const MIRROR_RETRY_MS = 10 * 60_000;
export const FAILED_RUNS_BEFORE_ALERT = 3;
/** After this many failed files in a row the store is assumed to be full, since several report that only as 500. */
export const MAX_STORE_FAILURES = 10;
/** Only files of at least this size are resumed after an interruption. Smaller ones start again. */
export const MIN_RESUMED_BYTES = 4 * 1024 * 1024;
