import { once } from 'node:events';
import { connect, isIP, type OnReadOpts, type Socket } from 'node:net';
import { connect as connectTls, type SecureContext } from 'node:tls';
import type { Failures } from '../files/dav/http/exchange.ts';
import { ConnectionPool } from '../files/dav/http/pool.ts';
import { unavailable } from '../files/errors.ts';
import { addressOf } from '../lib/address-of.ts';
import { codeOf, messageOf, SidecarError } from '../lib/errors.ts';

/** Copying or deleting a large tree is silent for this many times as long as a read. */
const WRITE_PATIENCE = 10;
const CONNECT_TIMEOUT_MS = 5000;

/** The store has closed the connection without an answer. */
export class HungUp extends SidecarError {
  constructor(detail: string) {
    const { status, code, message, details } = unavailable(detail);
    super(status, code, message, details);
  }
}

export const STORE_FAILURES: Failures = {
  broken: (error) =>
    ['EPIPE', 'ECONNRESET'].includes(codeOf(error) ?? '')
      ? new HungUp(messageOf(error))
      : unavailable(messageOf(error)),
  tooSlow: (ms) => unavailable(`the reply took more than ${ms / 1000} s`),
  tooLarge: (bytes) => unavailable(`a reply exceeds ${bytes} bytes`),
  maxListingBytes: Number.POSITIVE_INFINITY,
};

/** A socket to the store that is still connecting. */
export function dialStore(url: URL, secureContext: SecureContext | undefined, onread?: OnReadOpts): Socket {
  const options = { ...addressOf(url), onread };
  if (url.protocol !== 'https:') return connect(options).setNoDelay();
  return connectTls({
    ...options,
    servername: isIP(options.host) ? undefined : options.host,
    secureContext,
  }).setNoDelay();
}

/** `readMs` is how long the store may be silent in a read. */
export function storePool(url: URL, secureContext: SecureContext | undefined, readMs: number): ConnectionPool {
  async function dial(onread: OnReadOpts): Promise<Socket> {
    const socket = dialStore(url, secureContext, onread);
    const giveUp = (): void => void socket.destroy(new Error(`it has been silent for ${CONNECT_TIMEOUT_MS / 1000} s`));
    const deadline = setTimeout(giveUp, CONNECT_TIMEOUT_MS).unref();
    await once(socket, url.protocol === 'https:' ? 'secureConnect' : 'connect').finally(() => clearTimeout(deadline));
    return socket;
  }
  return new ConnectionPool({ dial, readMs, writeMs: readMs * WRITE_PATIENCE });
}
