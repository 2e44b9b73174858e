import { createServer, type Socket } from 'node:net';
import type { Settings } from '../../config/settings.ts';
import { ClientAddresses } from '../../http/client-address.ts';
import { limitConnections } from '../../http/server.ts';
import { listenAt } from '../../lib/listen.ts';
import type { Logger } from '../../lib/log.ts';
import type { WorkerProcess } from './worker-process.ts';

/** Node drops the message if the worker has no free file descriptor, and then no reply ever comes. */
const HAND_OVER_MS = 30_000;

/**
 * Accepts connections and hands them to the workers in turn. The round robin of `cluster` is not used, because it can
 * apply limits only to each worker, and leaves a client hanging if its worker dies during the hand-over.
 */
export class Connections {
  readonly #server = createServer({ pauseOnConnect: true });
  readonly #settings: Settings;
  readonly #waiting: Socket[] = [];
  readonly #free: WorkerProcess[] = [];
  /** The primary keeps its copy of a socket open for as long as the worker does, so that the limits count it. */
  readonly #handedOver = new Map<number, { readonly socket: Socket; readonly worker: WorkerProcess }>();
  #lastId = 0;

  constructor(settings: Settings) {
    this.#settings = settings;
    limitConnections(this.#server, settings.current.limits, new ClientAddresses(settings));
    this.#server.on('connection', (socket) => {
      if (socket.destroyed) return;
      this.#waiting.push(socket.on('error', () => {}));
      this.#next();
    });
  }

  async listen(log: Logger): Promise<void> {
    await listenAt(this.#server, this.#settings.current.listen, 'listen');
    this.#server.on('error', (err) => log.warn({ err }, 'could not accept a connection'));
  }

  add(worker: WorkerProcess): void {
    worker.control.on('closed', (id) => void this.#forget(id)?.destroy());
    // Deferred, so that a connection which the worker had not yet taken goes to another first.
    void worker.ended.then(() =>
      setImmediate(() => {
        for (const [id, each] of this.#handedOver) if (each.worker === worker) this.#forget(id)?.destroy();
      }),
    );
    this.#free.push(worker);
    this.#next();
  }

  /** Takes no more connections. Those that the workers have stay open. */
  close(): void {
    this.#server.close();
    for (const socket of this.#waiting.splice(0)) socket.destroy();
  }

  #next(): void {
    while (this.#waiting.length > 0 && this.#free.length > 0)
      void this.#handOver(this.#waiting.shift() as Socket, this.#free.shift() as WorkerProcess);
  }

  /** A worker gets no further connection until it has taken this one, so a busy or frozen worker is passed over. */
  async #handOver(socket: Socket, worker: WorkerProcess): Promise<void> {
    const id = ++this.#lastId;
    this.#handedOver.set(id, { socket, worker });
    let timer: NodeJS.Timeout | undefined;
    const outcome = await new Promise<boolean | 'lost' | undefined>((resolve) => {
      timer = setTimeout(resolve, HAND_OVER_MS, 'lost');
      worker.control.ask('connection', id, socket).then(resolve, () => resolve('lost'));
    });
    clearTimeout(timer);
    if (outcome) this.#free.push(worker);
    if (outcome !== true) {
      this.#forget(id);
      if (outcome === 'lost' || !this.#server.listening) socket.destroy();
      else this.#waiting.unshift(socket);
    }
    this.#next();
  }

  #forget(id: number): Socket | undefined {
    const socket = this.#handedOver.get(id)?.socket;
    this.#handedOver.delete(id);
    return socket;
  }
}
