import { Readable } from 'node:stream';
import { readOnly } from '../../dav/request.ts';
import type { Download } from '../../files/file-system.ts';
import { codeOf } from '../../lib/errors.ts';
import { relayBody } from '../../lib/relay.ts';
import type { ShareAccess } from '../sent/types.ts';

/** Shares are polled as well, because no event is raised when one expires. */
const RECHECK_MS = 1000;

/** A request or a download that was admitted to a share, and is still under way. */
export interface Admitted {
  readonly shareId: string;
  readonly writes: boolean;
  cut(reason: Error): void;
}

/**
 * Cuts what is under way once its share would no longer admit it. A transfer can take hours, and a request whose body
 * is held back would be carried out whenever its sender chose. It may outlast its token, as a large file has to.
 */
export class Running {
  readonly #shares: ShareAccess;
  /** Not a `Set`: its outgrown tables keep every finished request alive until a full collection. */
  readonly #admitted: Admitted[] = [];
  #timer: NodeJS.Timeout | undefined;

  constructor(shares: ShareAccess) {
    this.#shares = shares;
    // Deferred, so that the peer policy has seen a reload too.
    shares.onChange((id) => queueMicrotask(() => this.#recheck(id)));
  }

  add(admitted: Admitted): void {
    this.#admitted.push(admitted);
    this.#timer ??= setInterval(() => this.#recheck(undefined), RECHECK_MS).unref();
  }

  /** Gives a download that stays under way until its body has been read or discarded. */
  addDownload(shareId: string, download: Download): Download {
    const { body } = download;
    let failure: Error | undefined;
    const discard = (): void => {
      this.delete(admitted);
      body.discard();
    };
    const cut = (reason: Error): void => {
      failure = reason;
      body.discard();
    };
    const admitted = { shareId, writes: false, cut };
    this.add(admitted);

    async function* chunks(): AsyncGenerator<Buffer> {
      try {
        for await (const chunk of body.chunks()) {
          if (failure) break;
          yield chunk;
        }
      } catch (error) {
        throw failure ?? error;
      } finally {
        discard();
      }
      if (failure) throw failure;
    }
    return { ...download, body: { chunks, discard, sendTo: (sink) => relayBody(Readable.from(chunks()), sink) } };
  }

  /** Returns whether it was still under way. */
  delete(admitted: Admitted): boolean {
    const index = this.#admitted.lastIndexOf(admitted);
    if (index >= 0) this.#admitted.splice(index, 1);
    return index >= 0;
  }

  #recheck(id: string | undefined): void {
    for (const admitted of [...this.#admitted]) {
      if (id === undefined || admitted.shareId === id) void this.#check(admitted);
    }
    if (this.#admitted.length > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  async #check(admitted: Admitted): Promise<void> {
    try {
      const { writable } = await this.#shares.grant(admitted.shareId);
      if (admitted.writes && !writable) throw readOnly();
    } catch (error) {
      // Each read and write checks for these two itself, and can then answer with a status.
      if (codeOf(error) === 'share_held' || codeOf(error) === 'share_changing') return;
      if (this.delete(admitted)) admitted.cut(error as Error);
    }
  }
}
