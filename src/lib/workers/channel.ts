import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import { messageOf } from '../errors.ts';

/** The functions that one side of a channel offers to the other. */
type Calls<Each> = Record<keyof Each, (argument: never) => unknown>;
type Handler = (argument: never, socket: Socket) => unknown;

/** A call has a `name`, and an `id` if it wants a reply. A reply has only the `id`. */
interface Message {
  readonly channel: string;
  readonly id?: number;
  readonly name?: string;
  readonly value?: unknown;
  readonly error?: string;
}

/** Calls functions in the primary from a worker, or the other way. Messages arrive in the order that they were sent. */
export class Channel<Each extends Calls<Each>> {
  readonly #name: string;
  readonly #other: ChildProcess;
  readonly #handlers = new Map<unknown, Handler>();
  readonly #waiting = new Map<number, (reply: Pick<Message, 'value' | 'error'>) => void>();
  #lastId = 0;
  #isClosed = false;

  /** `other` is a worker's process, or in a worker `process` itself. */
  constructor(name: string, other: ChildProcess | NodeJS.Process) {
    this.#name = name;
    this.#other = other as ChildProcess;
    this.#other.on('message', (message: Message, socket: Socket) => {
      if (message.channel === name) void this.#receive(message, socket);
    });
    // This event comes only once the process has ended and its last message has been read.
    this.#other.once('close', () => {
      this.#isClosed = true;
      for (const settle of this.#waiting.values()) settle({});
    });
  }

  on<Name extends keyof Each>(
    name: Name,
    handler: (
      argument: Parameters<Each[Name]>[0],
      socket: Socket,
    ) => ReturnType<Each[Name]> | Promise<ReturnType<Each[Name]>>,
  ): void {
    this.#handlers.set(name, handler);
  }

  /** Resolves to undefined if the worker dies first. A `socket` is then open in both processes. */
  ask<Name extends keyof Each & string>(
    name: Name,
    value: Parameters<Each[Name]>[0],
    socket?: Socket,
  ): Promise<ReturnType<Each[Name]> | undefined> {
    if (this.#isClosed) return Promise.resolve(undefined);
    const id = ++this.#lastId;
    return new Promise((resolve, reject) => {
      this.#send({ channel: this.#name, id, name, value }, socket);
      this.#waiting.set(id, (reply) => {
        this.#waiting.delete(id);
        if (reply.error === undefined) resolve(reply.value as ReturnType<Each[Name]>);
        else reject(new Error(reply.error));
      });
    });
  }

  tell<Name extends keyof Each & string>(name: Name, value: Parameters<Each[Name]>[0]): void {
    this.#send({ channel: this.#name, name, value });
  }

  async #receive({ channel, id, name, ...content }: Message, socket: Socket): Promise<void> {
    if (name === undefined) return this.#waiting.get(id ?? 0)?.(content);
    try {
      const value = await this.#handlers.get(name)?.(content.value as never, socket);
      if (id !== undefined) this.#send({ channel, id, value });
    } catch (error) {
      if (id === undefined) throw error;
      this.#send({ channel, id, error: messageOf(error) });
    }
  }

  #send(message: Message, socket?: Socket): void {
    // Sending fails only if the other process is ending, and its end is handled when it comes.
    this.#other.send(message, socket, { keepOpen: true }, () => {});
  }
}
