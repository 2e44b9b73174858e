import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Runtime } from '../db/runtime.ts';
import type { RequestNote } from '../lib/request-note.ts';
import type { EntryPoint } from './entry-points.ts';

export interface LoggedRequest {
  readonly entryPoint: EntryPoint;
  /** The query is left out, because peers and links put tokens there. */
  readonly path: string;
  readonly note: RequestNote;
  readonly socket: Socket;
  readonly started: number;
}

/** The status that proxies give to a client that left before any reply. */
const CLIENT_LEFT = 499;
const MAX_LOGGED_PATH = 1024;

/** Writes a finished request's one log line, and counts it. */
export function requestLog({
  log,
  metrics,
  settings,
}: Runtime): (request: LoggedRequest, response: ServerResponse) => void {
  const counting = settings.current.metrics !== undefined;
  const counted = new WeakMap<Socket, { read: number; written: number }>();

  function count({ entryPoint: door, socket }: LoggedRequest, status: number, ms: number): void {
    const before = counted.get(socket) ?? { read: 0, written: 0 };
    const now = { read: socket.bytesRead, written: Math.max(before.written, socket.bytesWritten || 0) };
    counted.set(socket, now);
    metrics.requests.inc({ door, status });
    metrics.latency.observe({ door }, ms / 1000);
    metrics.bytes.inc({ door, direction: 'in' }, Math.max(0, now.read - before.read));
    metrics.bytes.inc({ door, direction: 'out' }, now.written - before.written);
  }

  return (request, response) => {
    const { note, path } = request;
    const ms = performance.now() - request.started;
    const status = response.headersSent ? response.statusCode : CLIENT_LEFT;
    const level = status === 500 ? 'error' : status > 501 ? 'warn' : 'info';
    log[level](
      {
        id: note.id,
        status,
        ms: Math.round(ms),
        client: note.client,
        user: note.user,
        peer: note.peer,
        share: note.share,
        broken: response.writableFinished ? undefined : true,
        err: note.error,
      },
      `${response.req.method} ${path.slice(0, MAX_LOGGED_PATH)}`,
    );
    if (counting) count(request, status, ms);
  };
}
