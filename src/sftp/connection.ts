import { setMaxListeners } from 'node:events';
import type { Socket } from 'node:net';
import type { AuthContext, Connection, ServerChannel, Session } from 'ssh2';
import type { Runtime } from '../db/runtime.ts';
import { singleFileAsFolder } from '../files/single-file.ts';
import { messageOf } from '../lib/errors.ts';
import type { Grant, Sharing } from '../sharing/index.ts';
import type { ShareFiles } from '../sharing/share-files/index.ts';
import { canCarrySftp, senderFor } from './channel.ts';
import type { SpoolRoom } from './draft.ts';
import { IDLE_MS, MAX_BACKLOG_BYTES, MAX_SESSIONS, MAX_SIGN_IN_REQUESTS, SIGN_IN_MS } from './limits.ts';
import { serveSession } from './session.ts';
import { grantFor } from './sign-in.ts';

export interface SftpServices extends Runtime {
  readonly sharing: Sharing;
  readonly shareFiles: ShareFiles;
}

/** The limits that apply across all connections. */
export interface Room {
  forConnection(grant: Grant): boolean;
  forFile(grant: Grant): boolean;
  readonly spool: SpoolRoom;
}

const BETWEEN_FILES_MS = 1_000;

/** One client's connection. ssh2 refuses whatever has no listener here: shells, commands and forwarding. */
export class SftpConnection {
  readonly address: string;
  grant: Grant | undefined;
  readonly #services: SftpServices;
  readonly #socket: Socket;
  readonly #room: Room;
  readonly #sessions = new Set<AbortController>();
  /** The SFTP channels, each with its number of open files. */
  readonly #channels = new Map<ServerChannel, number>();
  #deadline: NodeJS.Timeout;
  #signInRequests = 0;
  #answeredAt = Number.NEGATIVE_INFINITY;

  constructor(services: SftpServices, socket: Socket, room: Room) {
    this.#room = room;
    this.#services = services;
    this.#socket = socket;
    this.address = socket.remoteAddress ?? '';
    this.#deadline = setTimeout(() => this.end('it did not sign in in time'), SIGN_IN_MS);
    socket.once('close', () => {
      clearTimeout(this.#deadline);
      for (const session of this.#sessions) session.abort();
    });
  }

  serve(client: Connection): void {
    client.on('error', (error) => this.end(messageOf(error), 'debug'));
    client.on('authentication', (request) => {
      this.#signIn(request).catch((error: unknown) => this.end(messageOf(error), 'warn'));
    });
    client.on('session', (accept, reject) =>
      this.#sessions.size < MAX_SESSIONS ? this.#session(client, accept()) : reject(),
    );
    // ssh2 buffers without limit if a client sends beyond its window, or never reads its replies, so check both here.
    this.#socket.on('data', () => {
      let backlog = 0;
      for (const channel of this.#channels.keys()) backlog = Math.max(backlog, channel.readableLength);
      if (Math.max(backlog, this.#socket.writableLength) > MAX_BACKLOG_BYTES) this.end('it ignores flow control');
    });
  }

  get openFiles(): number {
    let sum = 0;
    for (const count of this.#channels.values()) sum += count;
    return sum;
  }

  /** Whether the client has a file open, or was active so recently that it may be about to open the next. */
  get busy(): boolean {
    return this.openFiles > 0 || performance.now() - this.#answeredAt < BETWEEN_FILES_MS;
  }

  /** Ends the connection if its share no longer opens, or no longer allows what it did. */
  async recheck(): Promise<void> {
    if (!this.grant) return;
    try {
      const grant = await this.#services.sharing.sent.grant(this.grant.id);
      if (this.grant.writable && !grant.writable) this.end('the share became read-only');
      this.grant = grant;
    } catch (error) {
      this.end(messageOf(error));
    }
  }

  end(reason: string, level: 'debug' | 'info' | 'warn' = 'info'): void {
    if (this.#socket.destroyed) return;
    this.#services.log[level]({ client: this.address, share: this.grant?.id, reason }, 'ended an SFTP connection');
    this.#socket.destroy();
  }

  async #signIn(request: AuthContext): Promise<void> {
    if (++this.#signInRequests > MAX_SIGN_IN_REQUESTS) return this.end('it tried too many keys');
    const grant = await grantFor(this.#services.sharing.sent, request);
    if (this.#socket.destroyed) return;
    if (!grant) return request.reject(['publickey']);
    if ('signature' in request && request.signature) {
      if (!this.#room.forConnection(grant)) return this.end('its share or its peer has too many connections');
      this.grant = grant;
      clearTimeout(this.#deadline);
      this.#deadline = setTimeout(() => this.end('it was idle'), IDLE_MS);
      this.#services.audit('sftp.signed-in', { share: grant.id, peer: grant.peer, client: this.address });
    }
    request.accept();
  }

  #session(client: Connection, session: Session): void {
    const ending = new AbortController();
    setMaxListeners(0, ending.signal);
    this.#sessions.add(ending);
    session.once('close', () => {
      this.#sessions.delete(ending);
      ending.abort();
    });
    session.on('subsystem', (accept, reject, { name }) => {
      // `reject` is missing if the client wants no reply, and `accept` returns nothing if it asks twice.
      if (name !== 'sftp') return reject?.();
      const channel: ServerChannel | undefined = accept();
      if (channel) this.#sftp(client, channel, ending.signal).catch((error: unknown) => this.end(messageOf(error)));
    });
  }

  async #sftp(client: Connection, channel: ServerChannel, signal: AbortSignal): Promise<void> {
    const { shareFiles, log } = this.#services;
    const grant = this.grant;
    if (!grant || !canCarrySftp(channel)) return this.end('its packets are too small');
    channel.on('error', () => {});
    this.#channels.set(channel, 0);
    try {
      const share = shareFiles.session(grant.id);
      const send = senderFor(channel, client, this.#socket, signal);
      await serveSession({
        share: grant.isFolder ? share : singleFileAsFolder(share, grant.name),
        spoolRoom: this.#room.spool,
        input: channel.iterator({ destroyOnReturn: false }),
        send: (bytes) => {
          if (!signal.aborted) this.#deadline.refresh();
          return send(bytes);
        },
        mayOpen: () => this.#room.forFile(grant),
        onAnswered: (openFiles) => {
          this.#channels.set(channel, openFiles);
          this.#answeredAt = performance.now();
        },
        signal,
        log: log.child({ share: grant.id }),
      });
      channel.exit(0);
      channel.end();
    } finally {
      this.#channels.delete(channel);
    }
  }
}
