import type { Readable } from 'node:stream';
import { readOnly } from '../../dav/request.ts';
import type { ShareAccess } from '../../sharing/sent/types.ts';

/** Nothing announces an expiry. */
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

  /** For as long as `body` is open. */
  addDownload(shareId: string, body: Readable): void {
    const admitted = { shareId, writes: false, cut: (reason: Error) => body.destroy(reason) };
    this.add(admitted);
    // Its reader may not have begun, and then learns of the failure when it does.
    body.on('error', () => {}).once('close', () => this.delete(admitted));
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
      if (this.delete(admitted)) admitted.cut(error as Error);
    }
  }
}
