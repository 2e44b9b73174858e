import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { cleanUpLater } from './cleanup.ts';

/** Makes a process that the test has started fail to write past `room` bytes of any file. Returns what ends that. */
export function fillDisk({ pid }, room = 0) {
  const limit = (bytes) => void execFileSync('prlimit', [`--pid=${pid}`, `--fsize=${bytes}:`]);
  limit(room);
  return () => limit('unlimited');
}

/** A way to the loopback server at `url` that can be frozen: connections then stay open, and no byte moves. */
export async function freezable(url: string) {
  const sockets = new Set();
  let frozen = false;
  const relay = createServer({ noDelay: true, allowHalfOpen: true }, (near) => {
    const far = connect({ port: Number(new URL(url).port), host: '127.0.0.1', noDelay: true });
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from.on('data', (bytes) => to.write(bytes)).on('error', () => to.destroy());
      from.on('end', () => frozen || to.end()).on('close', () => sockets.delete(from));
      if (frozen) from.pause();
    }
    near.on('thaw', () => near.readableEnded && far.end());
    far.on('thaw', () => far.readableEnded && near.end());
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  cleanUpLater(() => {
    relay.close();
    for (const socket of sockets) socket.destroy();
  });
  return {
    url: Object.assign(new URL(url), { port: relay.address().port }).href,
    freeze() {
      frozen = true;
      for (const socket of sockets) socket.pause();
    },
    thaw() {
      frozen = false;
      for (const socket of sockets) socket.resume().emit('thaw');
    },
  };
}
