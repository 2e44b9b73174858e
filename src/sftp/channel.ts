import type { Socket } from 'node:net';
import type { Connection, ServerChannel } from 'ssh2';

/** ssh2 cuts a reply into packets of the size that the client named, and for a size of zero it never finishes. */
const MIN_SSH_PACKET_BYTES = 1024;

export function canCarrySftp(channel: ServerChannel): boolean {
  return (channel.outgoing as { packetSize: number }).packetSize >= MIN_SSH_PACKET_BYTES;
}

/**
 * Sends, and waits until the bytes are on their way. ssh2 waits only for SSH's window, which the client sets: it
 * ignores a full socket, and queues without end during a key exchange, which the client can stall.
 */
export function senderFor(
  channel: ServerChannel,
  client: Connection,
  socket: Socket,
  signal: AbortSignal,
): (bytes: Buffer) => Promise<void> {
  const until = (start: (done: () => void) => void): Promise<void> =>
    new Promise((resolve) => {
      const done = (): void => {
        signal.removeEventListener('abort', done);
        socket.off('drain', done);
        client.off('rekey', done);
        resolve();
      };
      if (signal.aborted) return resolve();
      signal.addEventListener('abort', done);
      start(done);
    });
  return async (bytes) => {
    const before = socket.bytesWritten;
    await until((done) => channel.write(bytes, done));
    if (socket.bytesWritten === before) await until((done) => client.once('rekey', done));
    if (socket.writableNeedDrain) await until((done) => socket.once('drain', done));
  };
}
