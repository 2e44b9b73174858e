import type { SafePath } from '../../dav/path.ts';
import type { SidecarError } from '../../lib/errors.ts';
import type { Body, Cancel, Content } from '../file-system.ts';
import type { Quirks } from './quirks.ts';

export interface DavRequest {
  readonly method: string;
  /** Below the transport's root. */
  readonly path: SafePath;
  /** A folder's URL gets a trailing slash, since some servers redirect or refuse one without it. */
  readonly isFolder?: boolean;
  /** Names are in lower case. */
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string;
  readonly cancel?: Cancel;
  /** Requests with different audiences never share a connection. */
  readonly audience?: string;
  /** A 500 may be the server's way to refuse this, so it is an answer and not trouble. */
  readonly tentative?: boolean;
}

export interface DavAnswer {
  readonly status: number;
  readonly headers: Record<string, string | string[] | undefined>;
  /** Drops the body. */
  discard(): void;
}

/** An answer with its body. Call one of `sendTo`, `chunks`, `whole` and `discard`. */
export interface DavReply extends DavAnswer, Body {
  /** `patienceMs` limits the time spent waiting for the server, however slow the reader is. */
  chunks(patienceMs?: number): AsyncIterable<Buffer>;
  whole(maxBytes: number, patienceMs: number): Promise<Buffer>;
}

/** How a `DavClient` reaches one tree on one server: all that differs between the store and a peer. */
export interface DavTransport {
  /** The whole path of the root's URL, which is what the server's hrefs start with. */
  readonly base: SafePath;
  /** How long a short reply may take. */
  readonly timeoutMs: number;
  /** As far as they are known now. */
  readonly quirks: Quirks;
  /** Resolves once the quirks are proven, with hidden files in `folder` if need be. Only the store is probed. */
  probe?(folder: SafePath): Promise<Quirks>;
  /** Takes what a read has shown. */
  note?(found: Quirks): void;
  /** For `Destination` and `If`. */
  urlOf(path: SafePath, isFolder?: boolean): string;
  /** Adds the credentials. Throws where there is no answer, or the answer says nothing about the request. */
  send(request: DavRequest): Promise<DavReply>;
  /**
   * Sends a PUT, and holds back the end of the body until all of it has come and `beforeEnd` has resolved. If that
   * throws, or the body fails or has the wrong size, the request is broken off.
   */
  put(request: DavRequest, content: Content, beforeEnd: () => Promise<void>): Promise<DavAnswer>;
  /** The error for a status that was not hoped for. It never quotes the server, whose words name its paths. */
  refusal(status: number, headers?: DavAnswer['headers']): SidecarError;
  /** The error for a reply that makes no sense. `detail` is for the log. */
  badReply(detail: string): SidecarError;
}
