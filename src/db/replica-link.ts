import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import pg from 'pg';
import { type Job, startLoop } from '../lib/jobs/loop.ts';
import type { Logger } from '../lib/log.ts';
import type { Claim } from './engine.ts';
import type { Announcement, Events } from './events.ts';

export const CHANNEL = 'ocm_sidecar';

/** Every running replica holds this lock in shared mode, and a restore takes it exclusively. */
const IN_USE = "hashtextextended('ocm-sidecar', 2)";
const HEARTBEAT_MS = 250;
const TRUST_MS = 900;
const QUERY_TIMEOUT_MS = 5_000;
/** After this much silence the server ends the session, and so frees a frozen replica's claims. */
const SESSION_TIMEOUT_MS = 15_000;
/** PostgreSQL limits the payload of a NOTIFY to 8,000 bytes. */
const MAX_PAYLOAD_BYTES = 7_900;

interface Session {
  readonly client: pg.Client;
  readonly lost: AbortController;
  queue: Promise<unknown>;
}

/** An unreadable payload, such as a NOTIFY typed by hand, gives no parts, and that clears every cache. */
function readPayload(payload: string): (string | undefined)[] {
  try {
    const parts: unknown = JSON.parse(payload);
    return Array.isArray(parts) && parts.every((part) => typeof part === 'string') ? parts : [];
  } catch {
    return [];
  }
}

/** A replica's one lasting connection. It hears the others' announcements, and its locks are the replica's claims. */
export class ReplicaLink {
  #id = randomUUID();
  readonly #options: pg.ClientConfig;
  readonly #events: Events;
  readonly #log: Logger;
  readonly #onSilence: () => void;
  #silent = false;
  #session: Session | undefined;
  #heartbeat: Job | undefined;

  /** `onSilence` must destroy every connection to the server, this one included. */
  constructor(options: pg.ClientConfig, events: Events, log: Logger, onSilence: () => void) {
    this.#onSilence = onSilence;
    this.#options = options;
    this.#events = events;
    this.#log = log;
  }

  /** True from a heartbeat that got no answer in time until the next that gets one. */
  get silent(): boolean {
    return this.#silent;
  }

  async open(): Promise<void> {
    await this.#beat();
    this.#heartbeat = startLoop(this.#log, 'the database heartbeat', HEARTBEAT_MS, () =>
      // The loss was logged once; a line for each further try would drown the log.
      this.#beat().catch((error: unknown) => this.#log.debug({ err: error }, 'the database is still away')),
    );
  }

  /** An announcement that is too long is sent without its topic and key, which makes the others clear every cache. */
  payloadOf(announcement: Announcement): string {
    const payload = JSON.stringify([this.#id, ...announcement]);
    return Buffer.byteLength(payload) > MAX_PAYLOAD_BYTES ? JSON.stringify([this.#id]) : payload;
  }

  /** A replica ignores announcements that carry its own id. With a new id it hears those that are still on their way. */
  hearOwn(): void {
    this.#id = randomUUID();
  }

  async claim(name: string): Promise<Claim | undefined> {
    const session = this.#session;
    if (!session) return undefined;
    const { rows } = await this.#query(session, 'select pg_try_advisory_lock(hashtextextended($1, 1)) as won', [name]);
    if (rows[0]?.won !== true) return undefined;
    return {
      signal: session.lost.signal,
      release: async () => {
        // If this fails the session ends, which releases the lock too.
        await this.#query(session, 'select pg_advisory_unlock(hashtextextended($1, 1))', [name]).catch(() => {});
      },
    };
  }

  async takeOver(): Promise<boolean> {
    if (!this.#session) return false;
    const { rows } = await this.#query(this.#session, `select pg_try_advisory_lock(${IN_USE}) as won`);
    return rows[0]?.won === true;
  }

  async close(): Promise<void> {
    await this.#heartbeat?.stop();
    const session = this.#session;
    this.#session = undefined;
    session?.lost.abort();
    await session?.client.end();
  }

  /** PostgreSQL sends pending notifications before a query's answer, so an answer proves that none was missed. */
  async #beat(): Promise<void> {
    const session = this.#session ?? (await this.#connect());
    const asked = performance.now();
    await this.#query(session, 'select 1');
    if (this.#session === session) this.#events.trustUntil(asked + TRUST_MS);
  }

  async #connect(): Promise<Session> {
    const session: Session = {
      client: new pg.Client(this.#options),
      lost: new AbortController(),
      queue: Promise.resolve(),
    };
    setMaxListeners(0, session.lost.signal);
    session.client.on('error', (error) => this.#drop(session, error));
    session.client.on('notification', ({ payload }) => this.#hear(payload ?? ''));
    await session.client.connect();
    await this.#query(session, `set idle_session_timeout = ${SESSION_TIMEOUT_MS}; listen ${CHANNEL}`);
    await this.#query(session, `select pg_advisory_lock_shared(${IN_USE})`);
    this.#session = session;
    this.#silent = false;
    this.#events.deliverReset();
    return session;
  }

  #hear(payload: string): void {
    const [sender, topic, key] = readPayload(payload);
    if (sender === this.#id) return;
    if (topic === undefined || key === undefined) this.#events.deliverReset();
    else this.#events.deliver([topic, key]);
  }

  #query(session: Session, text: string, values?: string[]): Promise<pg.QueryResult<{ won?: boolean }>> {
    const result = session.queue.then(() => {
      const deadline = setTimeout(() => {
        this.#silent = true;
        this.#onSilence();
      }, QUERY_TIMEOUT_MS);
      return session.client.query<{ won?: boolean }>(text, values).finally(() => clearTimeout(deadline));
    });
    session.queue = result.catch((error: unknown) => this.#drop(session, error));
    return result;
  }

  #drop(session: Session, error: unknown): void {
    if (session.lost.signal.aborted) return;
    session.lost.abort();
    session.client.end().catch(() => {});
    if (this.#session !== session) return;
    this.#session = undefined;
    this.#events.trustUntil(0);
    this.#log.warn({ err: error }, 'lost the database; caches are off until it is back');
  }
}
