import { SidecarError } from '../../lib/errors.ts';

/** Shares may use this part of the store's connections. The rest is for users, background work and health checks. */
const PART_FOR_SHARES = 0.75;
/**
 * A peer or a share gets another connection while it holds fewer than this many for each that is free. So one peer
 * gets at most 3/4 of the part, and one share 3/5, and however many are greedy, each leaves some for the next.
 */
const PEER_PER_FREE = 3;
const SHARE_PER_FREE = 1.5;
/** Both count calls of `tick`, one a second. A request waits longer than it takes to notice a stalled transfer. */
export const STALL_SECONDS = 3;
export const WAIT_SECONDS = 5;
/**
 * How many stalled transfers are cut in a second for a request of their own share. Each download that starts in their
 * place first fills megabytes of socket buffers, and dozens of those at once would hold up everybody else.
 */
export const MAX_REPLACED_PER_SECOND = 4;
const REFUSAL_SPREAD_MS = 1000;

/** A request or a transfer that needs one of the store's connections. */
export interface Consumer {
  readonly shareId: string;
  readonly peer: string;
  /**
   * A number that changes when bytes move. Undefined while the transfer waits for the store and not for the recipient.
   */
  progress(): number | undefined;
  cut(reason: Error): void;
}

interface Waiting {
  readonly place: Place;
  readonly since: number;
  resolve(): void;
  reject(error: Error): void;
}

interface ShareUse {
  readonly peer: { held: number };
  readonly waiting: Waiting[];
  held: number;
  /** The tick in which a waiting request of this share last got a connection. */
  servedAt: number;
}

/** One consumer's claim to a connection, which it either holds or waits for. */
export class Place {
  readonly consumer: Consumer;
  readonly share: ShareUse;
  /** Set if the consumer has to wait. Rejects with 503 if no connection comes free in time. */
  ready: Promise<void> | undefined;
  held = false;
  progress: number | undefined;
  stalledFor = 0;

  constructor(consumer: Consumer, share: ShareUse) {
    this.consumer = consumer;
    this.share = share;
  }
}

function busy(code: 'too_many_requests' | 'stalled', message: string): SidecarError {
  return new SidecarError(503, code, message, { retryAfterSeconds: WAIT_SECONDS });
}

/** Shares the store's connections out by peer and by share. */
export class Budget {
  /** The places not yet released. A `Set` would keep released ones alive in the tables that it has outgrown. */
  readonly places: Place[] = [];
  readonly #peers = new Map<string, ShareUse['peer']>();
  readonly #shares = new Map<string, ShareUse>();
  readonly #sharesWaiting = new Set<ShareUse>();
  readonly #onRefused: (reason: 'busy' | 'stalled') => void;
  #free: number;
  #ticks = 0;
  #replaced = 0;

  constructor(connections: number, onRefused: (reason: 'busy' | 'stalled') => void) {
    this.#free = Math.max(1, Math.floor(connections * PART_FOR_SHARES));
    this.#onRefused = onRefused;
  }

  /** The caller awaits the place's `ready`, and must release the place even if that rejects. */
  take(consumer: Consumer): Place {
    const share = this.#shares.get(consumer.shareId) ?? this.#addShare(consumer);
    const place = new Place(consumer, share);
    this.places.push(place);
    if (share.waiting.length === 0 && this.#hasRoom(share)) this.#change(place, 1);
    else {
      place.ready = new Promise((resolve, reject) =>
        share.waiting.push({ place, since: this.#ticks, resolve, reject }),
      );
      this.#sharesWaiting.add(share);
      if (share.held === 0) this.#makeRoom(share);
    }
    return place;
  }

  /** Returns false if the place was released before. If it is still waiting, its `ready` rejects with `reason`. */
  release(place: Place, reason?: Error): boolean {
    const index = this.places.lastIndexOf(place);
    if (index < 0) return false;
    this.places.splice(index, 1);
    if (place.held) {
      this.#change(place, -1);
      if (this.#sharesWaiting.size > 0) this.#serveWaiting();
    } else {
      const { waiting } = place.share;
      const at = waiting.findIndex((each) => each.place === place);
      if (at >= 0) waiting.splice(at, 1)[0]?.reject(reason ?? new Error('it was given up'));
    }
    return true;
  }

  tick(): void {
    this.#ticks++;
    this.#replaced = 0;
    for (const place of this.places) {
      const progress = place.held ? place.consumer.progress() : undefined;
      place.stalledFor = progress !== undefined && progress === place.progress ? place.stalledFor + 1 : 0;
      place.progress = progress;
    }
    const overdue: Waiting[] = [];
    for (const share of [...this.#sharesWaiting]) {
      if (this.#ticks - share.servedAt > 1) this.#makeRoom(share);
      const firstInTime = share.waiting.findIndex(({ since }) => this.#ticks - since <= WAIT_SECONDS);
      overdue.push(...share.waiting.splice(0, firstInTime < 0 ? share.waiting.length : firstInTime));
    }
    this.#refuse(overdue);
    for (const [id, { held, waiting }] of this.#shares) if (held + waiting.length === 0) this.#shares.delete(id);
    const inUse = new Set([...this.#shares.values()].map(({ peer }) => peer));
    for (const [host, peer] of this.#peers) if (!inUse.has(peer)) this.#peers.delete(host);
  }

  /** Spreads the refusals over a second, since clients that are refused together all connect again together. */
  #refuse(overdue: readonly Waiting[]): void {
    for (const [index, { reject }] of overdue.entries()) {
      const refuse = (): void => reject(busy('too_many_requests', 'Too many transfers are running at once.'));
      this.#onRefused('busy');
      if (index === 0) refuse();
      else setTimeout(refuse, Math.floor((REFUSAL_SPREAD_MS * index) / overdue.length));
    }
  }

  #addShare({ shareId, peer: host }: Consumer): ShareUse {
    const peer = this.#peers.get(host) ?? { held: 0 };
    const share = { peer, held: 0, waiting: [], servedAt: this.#ticks };
    this.#peers.set(host, peer);
    this.#shares.set(shareId, share);
    return share;
  }

  #hasRoom({ held, peer }: ShareUse): boolean {
    return held < SHARE_PER_FREE * this.#free && peer.held < PEER_PER_FREE * this.#free;
  }

  #change(place: Place, by: 1 | -1): void {
    place.held = by > 0;
    place.share.held += by;
    place.share.peer.held += by;
    this.#free -= by;
  }

  /** Gives free connections to waiting shares, round robin: a share that is served goes to the back of the queue. */
  #serveWaiting(): void {
    for (const share of this.#sharesWaiting) {
      if (share.waiting.length > 0 && !this.#hasRoom(share)) continue;
      this.#sharesWaiting.delete(share);
      const next = share.waiting.shift();
      if (!next) continue;
      this.#change(next.place, 1);
      share.servedAt = this.#ticks;
      this.#sharesWaiting.add(share);
      next.resolve();
    }
  }

  /**
   * Cuts stalled transfers, the longest stalled first: the share's own, and those of a share or peer that holds more.
   */
  #makeRoom(share: ShareUse): void {
    const stalled = this.places.filter(({ stalledFor }) => stalledFor >= STALL_SECONDS);
    for (const place of stalled.sort((a, b) => b.stalledFor - a.stalledFor)) {
      if (share.waiting.length === 0) return;
      const other = place.share;
      const isHeavier = other.peer === share.peer ? other.held > share.held : other.peer.held > share.peer.held;
      if (other === share ? this.#replaced++ >= MAX_REPLACED_PER_SECOND : !isHeavier) continue;
      this.#onRefused('stalled');
      this.release(place);
      place.consumer.cut(busy('stalled', 'The transfer had stalled, and another needed its connection.'));
    }
  }
}
