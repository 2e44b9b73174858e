import { SidecarError } from '../../errors.ts';
import { cancelled } from '../exchange.ts';

/** An upload's body, all but its end. Until that is released an atomic store has changed nothing. */
export class HeldBody {
  readonly chunks: AsyncGenerator<Uint8Array>;
  /** Resolves once the source has ended, at the announced size. */
  readonly complete: Promise<void>;
  /** What the source failed with. The store's connection then fails too, but is not the cause. */
  failure: unknown;
  #onComplete: () => void = () => {};
  #decide: (release: boolean) => void = () => {};
  readonly #decision = new Promise<boolean>((resolve) => {
    this.#decide = resolve;
  });

  constructor(source: AsyncIterable<Uint8Array>, size: number | undefined) {
    this.complete = new Promise((resolve) => {
      this.#onComplete = resolve;
    });
    this.chunks = this.#pass(source, size);
  }

  release(): void {
    this.#decide(true);
  }

  /** Breaks the upload off, unless it has been released. */
  abandon(): void {
    this.#decide(false);
  }

  async *#pass(source: AsyncIterable<Uint8Array>, size: number | undefined): AsyncGenerator<Uint8Array> {
    let count = 0;
    let last: Uint8Array | undefined;
    try {
      for await (const chunk of source) {
        if (chunk.length === 0) continue;
        count += chunk.length;
        if (count > (size ?? count)) break;
        if (count === size) last = chunk;
        else yield chunk;
      }
      if (count !== (size ?? count)) throw new SidecarError(400, 'wrong_size', `The file is not ${size} bytes long.`);
    } catch (error) {
      this.failure = error;
      throw error;
    }
    this.#onComplete();
    if (!(await this.#decision)) throw cancelled();
    if (last) yield last;
  }
}
