import type { Socket } from 'node:net';
import type { Connection, ServerChannel } from 'ssh2';

/** ssh2 splits replies by the client's packet size, and loops for ever if that is zero, so small sizes are refused. */
const MIN_SSH_PACKET_BYTES = 1024;

export function canCarrySftp(channel: ServerChannel): boolean {
  return (channel.outgoing as { packetSize: number }).packetSize >= MIN_SSH_PACKET_BYTES;
}

/**
 * Returns a function that sends bytes and waits until there is room for more. ssh2 waits only for SSH's window, which
 * the client sets. It ignores a full socket, and queues without limit during a key exchange, which a client can stall.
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
