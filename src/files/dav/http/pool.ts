// The HTTP/1.1 client for the store and for peers. undici gives each read from a socket a new buffer and passes
// it through a stream, which is a third of a small download's cost and three quarters of a large one's. It also fails
// on an unasked `100 Continue`.
import type { Cancel } from '../../file-system.ts';
import type { DavReply } from '../transport.ts';
import { Connection, type Server, TICK_MS } from './connection.ts';
import { Exchange, type Failures } from './exchange.ts';
import type { HttpRequest } from './request.ts';

/** An idle connection may hold one of the server's workers, so only this many keys have any. */
export const MAX_KEYS = 64;

/**
 * Apache ties a connection to one of its processes, each with 25 threads. Where stalled downloads hold all of those, a
 * request waits until one of them ends, although other processes are idle. So with this many stalled downloads, a short
 * read that gets no reply is sent once more on a new connection.
 */
export const MANY_STALLED = 16;

export interface SendOptions {
  /** Without a key, the connection is new and is not kept. */
  readonly key: string | undefined;
  readonly failures: Failures;
  readonly cancel?: Cancel;
}

/**
 * Connections to one server. HTTP/1.1 cannot tell which request a reply belongs to, so a second reply that a faulty
 * server sends late would pass for the next request's. A connection is therefore kept only for requests with one key.
 */
export class ConnectionPool {
  readonly server: Server;
  /** How many connections the server has refused. */
  outages = 0;
  readonly #all = new Set<Connection>();
  /** The latest to finish is used first, so that the rest can time out. */
  readonly #idle = new Map<string | undefined, Connection[]>();
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(server: Server) {
    this.server = server;
  }

  get isEmpty(): boolean {
    return this.#all.size === 0;
  }

  /** Resolves with the head of the reply, whatever its status. */
  send(request: HttpRequest, { key, failures, cancel }: SendOptions): Promise<DavReply & Pick<Exchange, 'broken'>> {
    return new Promise((resolve, reject) => {
      const exchange = new Exchange(resolve, reject, failures, cancel);
      if (this.#closed) return exchange.onResponseError(new Error('the sidecar is stopping'));
      const idle = this.#idle.get(key);
      let kept = idle?.pop();
      while (kept?.isClosed) kept = idle?.pop();
      const sendAfresh = (): void => this.#open(key).send(request, exchange);
      (kept ?? this.#open(key)).send(request, exchange, kept && sendAfresh, sendAfresh);
    });
  }

  keep(key: string, connection: Connection): void {
    const idle = this.#idle.get(key);
    if (idle) return void idle.push(connection);
    this.#idle.set(key, [connection]);
    if (this.#idle.size <= MAX_KEYS) return;
    for (const [oldest, unused] of this.#idle) {
      for (const each of unused) each.close();
      return void this.#idle.delete(oldest);
    }
  }

  close(): void {
    this.#closed = true;
    for (const connection of this.#all) connection.abort(new Error('the sidecar is stopping'));
  }

  #open(key: string | undefined): Connection {
    const connection = new Connection(this, key);
    this.#all.add(connection);
    this.#timer ??= setInterval(() => this.#tick(), TICK_MS).unref();
    return connection;
  }

  #tick(): void {
    for (const connection of this.#all) {
      if (connection.isClosed) this.#all.delete(connection);
      else connection.tick();
    }
    const all = [...this.#all];
    if (all.filter(({ isStalled }) => isStalled).length >= MANY_STALLED) for (const each of all) each.leaveIfStuck();
    for (const [key, idle] of this.#idle) {
      const open = idle.filter(({ isClosed }) => !isClosed);
      if (open.length > 0) this.#idle.set(key, open);
      else this.#idle.delete(key);
    }
    if (!this.isEmpty) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
