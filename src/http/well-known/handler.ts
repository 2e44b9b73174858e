import type { Services } from '../services.ts';

export interface Question {
  /** A HEAD request is handled as a GET, and its body is dropped when the reply is sent. */
  readonly method: 'GET' | 'PROPFIND';
  /** The decoded path below `/.well-known/`. */
  readonly name: string;
  /** The path and query as they were sent. */
  readonly target: string;
  readonly query: URLSearchParams;
  readonly accept: string | undefined;
}

export interface Answer {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: Buffer;
}

/** One step in building the reply. It extends or replaces `previous`, or returns it if it has nothing to add. */
export type Handler = (
  services: Services,
  question: Question,
  previous: Answer | undefined,
) => Answer | undefined | Promise<Answer | undefined>;
