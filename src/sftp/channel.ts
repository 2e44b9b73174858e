import type { Socket } from 'node:net';
import type { ServerChannel } from 'ssh2';

/** ssh2 cuts a reply into packets of the size that the client named, and for a size of zero it never finishes. */
const MIN_SSH_PACKET_BYTES = 1024;

export function canCarrySftp(channel: ServerChannel): boolean {
  return (channel.outgoing as { packetSize: number }).packetSize >= MIN_SSH_PACKET_BYTES;
}

/** Sends, and waits for room in SSH's window and in the socket: ssh2 looks only at the first, which the client sets. */
export function senderFor(
  channel: ServerChannel,
  socket: Socket,
  signal: AbortSignal,
): (bytes: Buffer) => Promise<void> {
  const until = (start: (done: () => void) => void): Promise<void> =>
    new Promise((resolve) => {
      const done = (): void => {
        signal.removeEventListener('abort', done);
        socket.off('drain', done);
        resolve();
      };
      if (signal.aborted) return resolve();
      signal.addEventListener('abort', done);
      start(done);
    });
  return async (bytes) => {
    await until((done) => channel.write(bytes, done));
    if (socket.writableNeedDrain) await until((done) => socket.once('drain', done));
  };
}
