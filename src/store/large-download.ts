import { connect } from 'node:net';
import type { Writable } from 'node:stream';
import { messageOf } from '../errors.ts';
import type { Connection, StoreRequest } from './connection.ts';
import { cancelled, type StoreReply, unavailable } from './exchange.ts';

// A socket that allocates a buffer for each read spends three quarters of its time on those buffers. So a large file
// is asked for again, on a bare socket that reads into one buffer of its own, over and over.

export const LARGE_BYTES = 16 * 1024 * 1024;
const BUFFER_BYTES = 512 * 1024;
/** Bounds the memory of those buffers. Further downloads stay on the connection that they came on. */
const MAX_LANES = 32;
/** A store that serves one request at a time will not answer while the first reply is open. */
const HEAD_DEADLINE_MS = 500;
const MUST_AGREE = ['etag', 'content-length', 'content-range', 'content-encoding', 'transfer-encoding'];

/** Whether `head` announces the very bytes that `first` does. */
function agrees(head: string, first: StoreReply): boolean {
  const [statusLine = '', ...lines] = head.split('\r\n');
  const valuesOf = (name: string): string[] =>
    lines.filter((line) => line.toLowerCase().startsWith(`${name}:`)).map((line) => line.slice(name.length + 1).trim());
  const same = (name: string): boolean => valuesOf(name).join() === (first.headers[name] ?? '');
  return statusLine.split(' ')[1] === String(first.status) && MUST_AGREE.every(same);
}

/** Resolves false, with `first` and `sink` untouched, unless the store answers the same again. */
function sendAgain(connection: Connection, request: StoreRequest, first: StoreReply, sink: Writable): Promise<boolean> {
  return new Promise((resolve, reject) => {
    let left = Number(first.headers['content-length']);
    let started = false;
    let writing = false;

    function stop(error?: Error): void {
      socket.destroy();
      if (started && error) reject(error);
      else resolve(started);
    }

    function afterWrite(error: Error | null | undefined): void {
      writing = false;
      if (error) stop(cancelled());
      else if (left === 0) stop();
      else socket.setTimeout(connection.timeoutMs).resume();
    }

    function onRead(length: number, buffer: Uint8Array): boolean {
      let chunk = Buffer.from(buffer.buffer, buffer.byteOffset, length);
      if (!started) {
        const end = chunk.indexOf('\r\n\r\n');
        started = end >= 0 && agrees(chunk.toString('latin1', 0, end), first);
        if (!started) {
          stop();
          return false;
        }
        first.discard();
        chunk = chunk.subarray(end + 4);
      }
      chunk = chunk.subarray(0, left);
      left -= chunk.length;
      writing = true;
      sink.write(chunk, afterWrite);
      // Nothing more is read until the sink has done with the buffer.
      return false;
    }

    const onread = { buffer: Buffer.allocUnsafeSlow(BUFFER_BYTES), callback: onRead };
    const socket = connect({ ...connection.address, onread, timeout: HEAD_DEADLINE_MS });
    socket.on('error', (error) => stop(unavailable(messageOf(error))));
    socket.on('end', () => stop(unavailable('it hung up in the middle of a download')));
    // While the sink is busy, the silence is not the store's.
    socket.on('timeout', () => writing || stop(unavailable('it fell silent in the middle of a download')));
    sink.once('close', () => stop(cancelled()));
    socket.write(connection.headOf(request), 'latin1');
  });
}

/** Sends the body of `reply`, the store's answer to `request`, and ends `sink`. */
export type Download = (request: StoreRequest, reply: StoreReply, sink: Writable) => Promise<void> | undefined;

export function createDownload(connection: Connection): Download {
  // TLS goes on decrypting into the buffer after it has been told to pause.
  const plain = connection.url.protocol === 'http:';
  let lanes = 0;

  async function sendLarge(request: StoreRequest, reply: StoreReply, sink: Writable): Promise<void> {
    lanes++;
    const sent = await sendAgain(connection, request, reply, sink).finally(() => lanes--);
    if (sent) sink.end();
    else await reply.sendTo(sink);
  }

  return (request, reply, sink) => {
    const large = request.method === 'GET' && Number(reply.headers['content-length']) >= LARGE_BYTES;
    return large && plain && lanes < MAX_LANES ? sendLarge(request, reply, sink) : reply.sendTo(sink);
  };
}
