// SFTP version 3 (draft-ietf-secsh-filexfer-02). The server in ssh2 is not used: it has no back-pressure in either
// direction, cannot announce the rename that sshfs needs, and cannot send the exit status that scp waits for.
import type { Entry } from '../files/file-system.ts';
import { isWritable } from '../files/permissions.ts';
import { SidecarError } from '../lib/errors.ts';
import { MAX_PACKET_BYTES } from './limits.ts';

// biome-ignore format: a table
export const REQUEST = {
  INIT: 1, OPEN: 3, CLOSE: 4, READ: 5, WRITE: 6, LSTAT: 7, FSTAT: 8, SETSTAT: 9, FSETSTAT: 10, OPENDIR: 11,
  READDIR: 12, REMOVE: 13, MKDIR: 14, RMDIR: 15, REALPATH: 16, STAT: 17, RENAME: 18, EXTENDED: 200,
} as const;
export const REPLY = { VERSION: 2, STATUS: 101, HANDLE: 102, DATA: 103, NAME: 104, ATTRS: 105 } as const;
export const STATUS = {
  OK: 0,
  EOF: 1,
  NO_SUCH_FILE: 2,
  DENIED: 3,
  FAILURE: 4,
  BAD_MESSAGE: 5,
  UNSUPPORTED: 8,
} as const;
export const OPEN = { READ: 1, WRITE: 2, APPEND: 4, CREATE: 8, TRUNCATE: 16, EXCLUSIVE: 32 } as const;
const ATTRIBUTE = { SIZE: 1, OWNERS: 2, PERMISSIONS: 4, TIMES: 8 } as const;

/** The attributes that a WebDAV store can keep. */
export interface Attributes {
  readonly size?: number;
  /** Milliseconds since 1970. */
  readonly modified?: number;
}

export interface Reply {
  readonly type: number;
  readonly fields: readonly Buffer[];
}

const malformed = (reason: string): SidecarError => new SidecarError(400, 'bad_packet', reason);
const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

/** Reads the fields of one packet in order. */
export class Packet {
  readonly #bytes: Buffer;
  #at = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  #take(length: number): Buffer {
    if (this.#at + length > this.#bytes.length) throw malformed('The packet ends early.');
    this.#at += length;
    return this.#bytes.subarray(this.#at - length, this.#at);
  }

  byte(): number {
    return this.#take(1).readUInt8();
  }

  uint32(): number {
    return this.#take(4).readUInt32BE();
  }

  uint64(): number {
    const value = Number(this.#take(8).readBigUInt64BE());
    if (!Number.isSafeInteger(value)) throw malformed('The offset or size is too large.');
    return value;
  }

  data(): Buffer {
    return this.#take(this.uint32());
  }

  text(): string {
    const bytes = this.data();
    try {
      return utf8.decode(bytes);
    } catch {
      throw malformed('The name is not UTF-8.');
    }
  }

  attributes(): Attributes {
    const flags = this.uint32();
    const size = flags & ATTRIBUTE.SIZE ? this.uint64() : undefined;
    this.#take((flags & ATTRIBUTE.OWNERS ? 8 : 0) + (flags & ATTRIBUTE.PERMISSIONS ? 4 : 0));
    // Skip the access time, which comes before the modification time.
    return { size, modified: flags & ATTRIBUTE.TIMES ? this.#take(8).readUInt32BE(4) * 1000 : undefined };
  }
}

/** Splits a byte stream into packets. It reads only when the next packet is asked for, which gives back-pressure. */
export async function* readPackets(source: AsyncIterable<Buffer>): AsyncGenerator<Packet> {
  let pieces: Buffer[] = [];
  let held = 0;
  let needed = 4;
  for await (const chunk of source) {
    pieces.push(chunk);
    held += chunk.length;
    if (held < needed) continue;
    let bytes = pieces.length === 1 ? chunk : Buffer.concat(pieces);
    for (needed = 4; bytes.length >= 4; needed = 4) {
      const length = bytes.readUInt32BE();
      if (length < 5 || length > MAX_PACKET_BYTES) throw malformed(`A packet of ${length} bytes is not allowed.`);
      needed += length;
      if (bytes.length < needed) break;
      yield new Packet(bytes.subarray(4, needed));
      bytes = bytes.subarray(needed);
    }
    pieces = bytes.length > 0 ? [bytes] : [];
    held = bytes.length;
  }
}

export function uint32(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

export function string(value: string | Buffer): Buffer[] {
  const bytes = typeof value === 'string' ? Buffer.from(value) : value;
  return [uint32(bytes.length), bytes];
}

export function encode(id: number, { type, fields }: Reply): Buffer {
  const bytes = Buffer.concat([uint32(0), Buffer.of(type), uint32(id), ...fields]);
  bytes.writeUInt32BE(bytes.length - 4);
  return bytes;
}

export function status(code: number, message = ''): Reply {
  return { type: REPLY.STATUS, fields: [uint32(code), ...string(message), ...string('en')] };
}

function secondsOf(entry: Entry): number {
  return Math.min(Math.max(Math.floor((entry.modified ?? 0) / 1000), 0), 0xffffffff);
}

export function attributes(entry: Entry): Buffer {
  const bytes = Buffer.allocUnsafe(24);
  bytes.writeUInt32BE(ATTRIBUTE.SIZE | ATTRIBUTE.PERMISSIONS | ATTRIBUTE.TIMES);
  bytes.writeBigUInt64BE(BigInt(entry.size ?? 0), 4);
  bytes.writeUInt32BE((entry.isFolder ? 0o40555 : 0o100444) | (isWritable(entry) ? 0o200 : 0), 12);
  bytes.writeUInt32BE(secondsOf(entry), 16);
  bytes.writeUInt32BE(secondsOf(entry), 20);
  return bytes;
}

export function names(entries: readonly Entry[]): Reply {
  const fields = entries.flatMap((entry) => {
    const owner = isWritable(entry) ? 'rw' : 'r-';
    const mode = entry.isFolder ? `d${owner}xr-xr-x` : `-${owner}-r--r--`;
    const [, day, month, year] = new Date(secondsOf(entry) * 1000).toUTCString().split(' ');
    // Clients print this line as it is for `ls -l`.
    const line = `${mode} 1 ocm ocm ${String(entry.size ?? 0).padStart(12)} ${month} ${day}  ${year} ${entry.name}`;
    return [...string(entry.name), ...string(line), attributes(entry)];
  });
  return { type: REPLY.NAME, fields: [uint32(entries.length), ...fields] };
}
