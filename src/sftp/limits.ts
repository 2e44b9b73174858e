const MiB = 1024 * 1024;

export const MAX_CONNECTIONS = 256;
/** This is below `MAX_CONNECTIONS`, so that one peer with many shares cannot lock the others out. */
export const MAX_CONNECTIONS_PER_PEER = 128;
export const MAX_CONNECTIONS_PER_SHARE = 32;
/** Limits the connections that have not signed in yet. */
export const MAX_ANONYMOUS_PER_ADDRESS = 16;
export const SIGN_IN_MS = 30_000;
/** An SSH agent offers each of its keys in turn, and the right one takes two requests. */
export const MAX_SIGN_IN_REQUESTS = 20;
export const IDLE_MS = 60 * 60_000;
export const MAX_SESSIONS = 4;
export const MAX_HANDLES = 64;
/** Counted over all of a peer's sessions, since each open file can hold a connection to the store. */
export const MAX_HANDLES_PER_PEER = 512;
/** The same as OpenSSH's own server. */
export const MAX_PACKET_BYTES = 256 * 1024;
export const MAX_READ_BYTES = MAX_PACKET_BYTES - 1024;
/** Bytes queued in either direction for a client that ignores flow control. SSH's window is 2 MiB. */
export const MAX_BACKLOG_BYTES = 8 * MiB;
/** The most bytes spooled to disk for one open file, and for all. Beyond either, the file's upload starts early. */
export const MAX_SPOOLED_BYTES_PER_FILE = 1024 * MiB;
export const MAX_SPOOLED_BYTES = 4096 * MiB;
/** Separate runs of written bytes in one spooled file. */
export const MAX_EXTENTS = 4096;
/** Writes that a session's running uploads may hold in memory because they arrived out of order. */
export const MAX_EARLY_BYTES = 4 * MiB;
export const MAX_EARLY_WRITES = 256;
/** Limits the zeros that a client can add to one file without sending them, by seeking or truncating past the end. */
export const MAX_HOLE_BYTES = 64 * MiB;
