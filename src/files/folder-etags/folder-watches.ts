import { type FSWatcher, readFileSync, watch } from 'node:fs';
import { codeOf, messageOf } from '../../lib/errors.ts';

/** Each watch takes about a kibibyte here and another in the kernel. */
const MAX_WATCHED_FOLDERS = 100_000;
const DEFAULT_QUEUE_LENGTH = 16_384;

function kernelQueueLength(): number {
  try {
    return Number(readFileSync('/proc/sys/fs/inotify/max_queued_events', 'latin1')) || DEFAULT_QUEUE_LENGTH;
  } catch {
    return DEFAULT_QUEUE_LENGTH;
  }
}

function reasonFor(error: unknown): string {
  if (codeOf(error) === 'ENOSPC') return 'the system allows no more watches; raise fs.inotify.max_user_watches';
  if (codeOf(error) === 'EMFILE') return 'the system allows no more watchers; raise fs.inotify.max_user_instances';
  return messageOf(error);
}

/**
 * One inotify watch for each folder, through libuv. The recursive watchers on npm hide an overflow or a failed watch, so
 * they cannot say when the walk is needed, and they keep a record of every file.
 */
export class FolderWatches {
  readonly #queueLength = kernelQueueLength();
  readonly #onOverflow: () => void;
  readonly #closing: FSWatcher[] = [];
  #eventsInRound = 0;
  #count = 0;

  constructor(onOverflow: () => void) {
    this.#onOverflow = onOverflow;
  }

  get count(): number {
    return this.#count;
  }

  /** Calls `listener` with the name of each member that changes. Returns the function that ends the watch. */
  add(folder: string, listener: (name: string) => void): () => void {
    if (this.#count >= MAX_WATCHED_FOLDERS) throw new Error(`${MAX_WATCHED_FOLDERS} folders are watched already`);
    let isOpen = true;
    let watcher: FSWatcher;
    try {
      watcher = watch(folder, { persistent: false }, (_kind, name) => {
        this.#countEvent();
        if (isOpen) listener(name ?? '');
      }).on('error', this.#onOverflow);
    } catch (cause) {
      throw new Error(reasonFor(cause), { cause });
    }
    this.#count++;
    return () => {
      if (!isOpen) return;
      isOpen = false;
      this.#count--;
      if (this.#closing.push(watcher) === 1) setImmediate(() => this.#closeSome());
    };
  }

  /**
   * libuv drops the kernel's notice of an overflow. But it reads the whole queue in one round of the event loop, so a
   * queue that was full shows in the count. Half is enough, since events for watches that have ended are not passed on.
   */
  #countEvent(): void {
    if (this.#eventsInRound++ > 0) return;
    setImmediate(() => {
      const wasFull = this.#eventsInRound >= this.#queueLength / 2;
      this.#eventsInRound = 0;
      if (wasFull) this.#onOverflow();
    });
  }

  /** The end of a watch is an event too, so ending those of a large tree at once would overflow the queue. */
  #closeSome(): void {
    for (const watcher of this.#closing.splice(-Math.ceil(this.#queueLength / 16))) watcher.close();
    if (this.#closing.length > 0) setImmediate(() => this.#closeSome());
  }
}
