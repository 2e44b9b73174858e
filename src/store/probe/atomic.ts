import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { unavailable } from '../../files/errors.ts';
import { allOf, type Scratch } from './scratch.ts';

/** This is larger than the buffer in which a server may collect a body before it touches the file. */
const PART = Buffer.alloc(256 * 1024);
const SETTLE_MS = 60;
const CLOSE_DEADLINE_MS = 3000;

/** Opens a socket of its own, and sends the head of a PUT on it. */
export type StartPut = (name: string, headers: Record<string, string>) => Promise<Socket>;

/**
 * Sends half of a PUT, and checks `isUntouched` both while the store waits for the rest and after it has given up. It
 * uses a raw socket, because only after a half-close can we see when the store has finished with the broken upload.
 */
async function survivesBreak(
  socket: Socket,
  part: Buffer,
  isUntouched: (afterBreak: boolean) => Promise<boolean>,
): Promise<boolean> {
  let reply = '';
  let timedOut = false;
  const closed = new Promise((resolve) => socket.on('close', resolve));
  socket.on('error', () => {}).on('data', (bytes: Buffer) => (reply += bytes.toString('latin1', 0, 512)));
  const deadline = setTimeout(() => {
    timedOut = true;
    socket.destroy();
  }, CLOSE_DEADLINE_MS);
  try {
    await new Promise((resolve) => socket.write(part, resolve));
    await sleep(SETTLE_MS);
    if (!(await isUntouched(false))) return false;
    // A store that has already answered or hung up never took the upload, which proves nothing.
    const status = /^HTTP\/1\.[01] ([2-5]\d\d)/m.exec(reply)?.[1];
    if (status ? /^(?:5|401|408|429)/.test(status) : socket.destroyed) throw unavailable('it broke off a trial upload');
    if (status) return false;
    socket.end();
    await closed;
    await sleep(SETTLE_MS);
    return !timedOut && (await isUntouched(true));
  } finally {
    clearTimeout(deadline);
    socket.destroy();
  }
}

/**
 * Tests whether an interrupted PUT leaves the old file unchanged. A cache could still show an old file that has been
 * destroyed, so the last check moves the file to a name that has never been requested, and reads it there.
 */
export async function hasAtomicPut(scratch: Scratch, startPut: StartPut): Promise<boolean> {
  const holds = async (name: string, content: string): Promise<boolean> => {
    const { status, text } = await scratch.send('GET', name);
    return status === 200 && text === content;
  };
  const moves = async (name: string): Promise<boolean> => (await scratch.transfer('MOVE', name, `${name}-moved`)).ok;
  const byLength = { 'content-length': String(2 * PART.length) };

  async function keepsOldFile(name: string, headers: Record<string, string>, part: Buffer): Promise<boolean> {
    await scratch.must('PUT', name, { body: 'old' });
    return survivesBreak(await startPut(name, headers), part, async (afterBreak) =>
      afterBreak ? (await moves(name)) && holds(`${name}-moved`, 'old') : holds(name, 'old'),
    );
  }

  async function makesNoFile(name: string): Promise<boolean> {
    return survivesBreak(await startPut(name, byLength), PART, async (afterBreak) =>
      afterBreak ? !(await moves(name)) : (await scratch.send('GET', name)).status === 404,
    );
  }

  async function showsChangesAtOnce(name: string): Promise<boolean> {
    for (const body of ['first', 'second']) {
      await scratch.must('PUT', name, { body });
      if (!(await holds(name, body))) return false;
    }
    return true;
  }

  if (!(await showsChangesAtOnce('fresh')) || !(await keepsOldFile('counted', byLength, PART))) return false;
  const chunk = Buffer.concat([Buffer.from(`${PART.length.toString(16)}\r\n`), PART, Buffer.from('\r\n')]);
  const proofs = await allOf([keepsOldFile('chunked', { 'transfer-encoding': 'chunked' }, chunk), makesNoFile('new')]);
  return !proofs.includes(false);
}
