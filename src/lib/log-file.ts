import { closeSync, mkdirSync, openSync, writeSync } from 'node:fs';
import { dirname } from 'node:path';
import { codeOf } from './errors.ts';

const STANDARD_OUTPUT = 1;
const PAUSE_MS = 5;
/** How long a full pipe may hold up the whole process before its lines are dropped. */
const MAX_WAIT_MS = 1000;
const sleeper = new Int32Array(new SharedArrayBuffer(4));

function open(path: string): number {
  mkdirSync(dirname(path), { recursive: true });
  return openSync(path, 'a', 0o600);
}

/**
 * Writes lines to a file, or to standard output, and never throws: a full disk must neither end the process nor fail
 * an action that has been carried out. pino's own destination does both, or else keeps every line in memory.
 */
export class LogFile {
  readonly #path: string | undefined;
  readonly #onLost: ((text: string, error: unknown) => void) | undefined;
  #descriptor: number;
  #failing = false;
  #inMidLine = false;

  constructor(path?: string, onLost?: (text: string, error: unknown) => void) {
    this.#path = path;
    this.#onLost = onLost;
    this.#descriptor = path === undefined ? STANDARD_OUTPUT : open(path);
  }

  write(text: string): void {
    const bytes = Buffer.from(this.#inMidLine ? `\n${text}` : text);
    let waitedMs = 0;
    for (let written = 0; written < bytes.length; ) {
      try {
        written += writeSync(this.#descriptor, bytes, written);
        this.#inMidLine = written < bytes.length;
      } catch (error) {
        if (codeOf(error) !== 'EAGAIN' || this.#failing || waitedMs >= MAX_WAIT_MS) {
          this.#failing = true;
          this.#onLost?.(text, error);
          return;
        }
        Atomics.wait(sleeper, 0, 0, PAUSE_MS);
        waitedMs += PAUSE_MS;
      }
    }
    this.#failing = false;
  }

  /** Opens the path again after a log rotation. If that fails, the old file stays in use. */
  reopen(): void {
    if (this.#path === undefined) return;
    const old = this.#descriptor;
    try {
      this.#descriptor = open(this.#path);
      closeSync(old);
    } catch (error) {
      this.#onLost?.('', error);
    }
  }
}
