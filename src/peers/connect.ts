import { isIP, type Socket } from 'node:net';

const CONNECT_TIMEOUT_MS = 10_000;
/** RFC 8305, section 5. */
const STAGGER_MS = 250;
const MAX_ADDRESSES = 8;

type Dial = (host: string, port: number) => Socket;

function timedOut(): Error {
  return Object.assign(new Error('it did not answer in time'), { code: 'ETIMEDOUT' });
}

/** Waits for a step in setting up `socket`, such as the TLS handshake. The socket is closed if that fails or is late. */
export async function inTime(socket: Socket, step: Promise<unknown>): Promise<void> {
  const deadline = setTimeout(() => socket.destroy(timedOut()), CONNECT_TIMEOUT_MS);
  try {
    await step;
  } catch (error) {
    socket.destroy();
    throw error;
  } finally {
    clearTimeout(deadline);
  }
}

/** Alternates between IPv4 and IPv6, so that a family without a route costs one step only. */
function interleaved(addresses: readonly string[]): string[] {
  const first = addresses.filter((address) => isIP(address) === isIP(addresses[0] ?? ''));
  const second = addresses.filter((address) => !first.includes(address));
  return addresses.flatMap((_, index) => [first[index] ?? [], second[index] ?? []].flat());
}

/**
 * Connects to whichever address answers first. Node's own way gives an address up when it starts on the next, so it
 * never reaches a server that is over 250 ms away and whose last address does not work.
 */
export function connectToAny(addresses: readonly string[], port: number, dial: Dial): Promise<Socket> {
  const untried = interleaved(addresses).slice(0, MAX_ADDRESSES);
  const pending = new Set<Socket>();
  return new Promise((resolve, reject) => {
    let firstError: Error | undefined;
    const stagger = setInterval(tryNext, STAGGER_MS);
    const deadline = setTimeout(() => settle(timedOut()), CONNECT_TIMEOUT_MS);

    function settle(result: Socket | Error): void {
      clearInterval(stagger);
      clearTimeout(deadline);
      for (const socket of pending) if (socket !== result) socket.destroy();
      pending.clear();
      if (result instanceof Error) reject(result);
      else resolve(result);
    }

    function tryNext(): void {
      const address = untried.shift();
      if (address === undefined) {
        if (pending.size === 0) settle(firstError ?? new Error('it has no address'));
        return;
      }
      const socket = dial(address, port);
      pending.add(socket);
      socket.once('connect', () => settle(socket));
      socket.on('error', (error) => {
        firstError ??= error;
        if (pending.delete(socket)) tryNext();
      });
    }

    tryNext();
  });
}
