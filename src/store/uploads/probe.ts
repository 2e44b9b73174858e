import { setTimeout as sleep } from 'node:timers/promises';
import type { SafePath } from '../../dav/path.ts';
import type { Connection } from '../connection.ts';

const OLD = 'old';
/** More than the buffer in which a server may gather a body before it touches the file. */
const PART_BYTES = 256 * 1024;
const SETTLE_MS = 60;
const CLOSE_DEADLINE_MS = 3000;

/**
 * Sends half of a PUT and checks `untouched`, while the store waits for the rest and after it has given up. It uses a
 * bare socket, since only a half-close shows when the store has dealt with the break.
 */
async function survivesBreak(
  connection: Connection,
  user: string,
  path: SafePath,
  untouched: () => Promise<boolean>,
): Promise<boolean> {
  const headers = { 'content-length': String(2 * PART_BYTES), connection: 'close' };
  const socket = connection.pool.dial().resume();
  const deadline = setTimeout(() => socket.destroy(new Error('no answer')), CLOSE_DEADLINE_MS);
  const closed = new Promise<void>((resolve) => socket.on('close', resolve));
  let timedOut = false;
  socket.on('error', (error) => (timedOut = !('code' in error)));
  try {
    socket.write(
      connection.write(connection.loginFor(user), connection.target(path), { method: 'PUT', headers }),
      'latin1',
    );
    await new Promise((resolve) => socket.write(Buffer.alloc(PART_BYTES), resolve));
    await sleep(SETTLE_MS);
    // A store that has already answered or hung up never took the upload, which proves nothing.
    if (!(await untouched()) || socket.bytesRead > 0 || socket.destroyed) return false;
    socket.end();
    await closed;
    await sleep(SETTLE_MS);
    return !timedOut && (await untouched());
  } finally {
    clearTimeout(deadline);
    socket.destroy();
  }
}

/**
 * Whether a PUT that breaks off changes nothing, for a new file and for an old one. Undefined if the store would not
 * let us try. `path` is a hidden name, which the caller removes.
 */
export async function probeAtomicPut(
  connection: Connection,
  user: string,
  path: SafePath,
): Promise<boolean | undefined> {
  async function head(): Promise<string> {
    const reply = await connection.send({ user, method: 'HEAD', path });
    reply.discard();
    return reply.status === 200 ? `${reply.headers['content-length']} bytes` : String(reply.status);
  }

  if ((await head()) !== '404') return undefined;
  if (!(await survivesBreak(connection, user, path, async () => (await head()) === '404'))) return false;
  const reply = await connection.send({ user, method: 'PUT', path, body: OLD });
  reply.discard();
  if (reply.status >= 300) return undefined;
  return survivesBreak(connection, user, path, async () => (await head()) === `${OLD.length} bytes`);
}
