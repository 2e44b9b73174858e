import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

/**
 * Node accepts one connection in each turn of its event loop. If a turn served all of a thousand busy connections, a new
 * client would wait for many seconds.
 */
export const STARTS_PER_TURN = 32;
/** The most requests that may wait behind a running one on the same connection. */
export const MAX_PIPELINED = 64;

/** Starts requests in order: a few in each turn of the event loop, and one at a time on each connection. */
export class RequestScheduler {
  readonly #waiting: (() => void)[] = [];
  readonly #pipelined = new WeakMap<Socket, number>();
  #started = 0;

  /** `start` is never called if the client leaves first. */
  schedule(response: ServerResponse, start: () => void): void {
    const { socket } = response.req;
    if (socket.destroyed) return;
    if (!response.socket) this.#waitInLine(socket, response, start);
    else if (this.#started === STARTS_PER_TURN) this.#waiting.push(() => this.schedule(response, start));
    else {
      if (this.#started++ === 0) setImmediate(this.#nextTurn);
      start();
    }
  }

  /** Delays a pipelined request until its response has the socket. Before that it would not notice a hang-up. */
  #waitInLine(socket: Socket, response: ServerResponse, start: () => void): void {
    const count = (by: number): number => {
      const waiting = (this.#pipelined.get(socket) ?? 0) + by;
      this.#pipelined.set(socket, waiting);
      return waiting;
    };
    if (count(1) > MAX_PIPELINED) socket.destroy();
    response.once('socket', () => {
      count(-1);
      this.schedule(response, start);
    });
  }

  readonly #nextTurn = (): void => {
    this.#started = 0;
    while (this.#started < STARTS_PER_TURN && this.#waiting.length > 0) this.#waiting.shift()?.();
  };
}
