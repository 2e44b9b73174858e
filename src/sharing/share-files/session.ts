import { Readable } from 'node:stream';
import type { FileSystem } from '../../files/file-system.ts';
import { openEachTime } from '../../files/open-each-time.ts';
import { relayBody } from '../../lib/relay.ts';
import type { Grant } from '../sent/types.ts';
import type { Place } from './budget.ts';
import type { Admitted, Running } from './running.ts';

/** A download or a listing, which holds a connection to the store for as long as its reader takes. */
class Transfer implements Admitted {
  readonly shareId: string;
  readonly peer: string;
  readonly writes = false;
  readonly place: Place;
  /** Lets go of the store's connection. */
  discard = (): void => {};
  readonly #running: Running;
  #failure: Error | undefined;
  #parts = 0;
  #withReader = false;

  constructor(running: Running, { id, peer }: Grant) {
    this.shareId = id;
    this.peer = peer;
    this.#running = running;
    this.place = running.add(this);
  }

  progress(): number | undefined {
    return this.#withReader ? this.#parts : undefined;
  }

  cut(reason: Error): void {
    this.#failure = reason;
    this.discard();
  }

  readonly end = (): void => {
    this.#running.delete(this.place);
    this.discard();
  };

  /** Runs `work` once there is a connection for it. */
  async begin<Result>(work: () => Promise<Result>): Promise<Result> {
    try {
      await this.place.ready;
      return await work();
    } catch (error) {
      this.end();
      throw error;
    }
  }

  async *pass<Part>(parts: AsyncIterable<Part>): AsyncGenerator<Part> {
    try {
      for await (const part of parts) {
        if (this.#failure) break;
        this.#parts++;
        this.#withReader = true;
        yield part;
        this.#withReader = false;
      }
    } catch (error) {
      throw this.#failure ?? error;
    } finally {
      this.end();
    }
    if (this.#failure) throw this.#failure;
  }
}

/** A share for SFTP and the web app. It is checked at every operation, and its transfers count as `running`. */
export function sessionFiles(
  running: Running,
  grant: () => Grant | Promise<Grant>,
  open: (grant: Grant) => FileSystem,
): FileSystem {
  const files = openEachTime(async () => open(await grant()));
  return {
    ...files,

    async read(path, options) {
      const transfer = new Transfer(running, await grant());
      const { body, ...download } = await transfer.begin(() => files.read(path, options));
      transfer.discard = () => body.discard();
      const chunks = (): AsyncIterable<Buffer> => transfer.pass(body.chunks());
      const sendTo = (sink: Parameters<typeof relayBody>[1]): Promise<void> => relayBody(Readable.from(chunks()), sink);
      return { ...download, body: { chunks, sendTo, discard: transfer.end } };
    },

    async *list(path, options) {
      const transfer = new Transfer(running, await grant());
      const batches = await transfer.begin(async () => files.list(path, options)[Symbol.asyncIterator]());
      transfer.discard = () => void batches.return?.(undefined).catch(() => {});
      yield* transfer.pass({ [Symbol.asyncIterator]: () => batches });
    },

    // An upload is never cut from here: the share is checked again before it is committed.
    async write(path, content, options) {
      const transfer = new Transfer(running, await grant());
      return transfer.begin(() => files.write(path, content, options)).finally(transfer.end);
    },
  };
}
