import type { ClientRequest, IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { createRequire } from 'node:module';
import { Stream, type Writable } from 'node:stream';
import type { SecureContext } from 'node:tls';
import type HttpProxy from 'http-proxy';
import { hasBody } from '../../dav/request-body.ts';
import type { Exchange } from '../../files/dav/http/exchange.ts';
import { unavailable } from '../../files/errors.ts';
import { addressOf } from '../../lib/address-of.ts';
import { messageOf } from '../../lib/errors.ts';
import { relayBody } from '../../lib/relay.ts';
import { keyedAgent } from './agent.ts';

/** The longest wait from the end of a request to the start of its reply. A COPY of a large tree takes minutes. */
export const REPLY_DEADLINE_MS = 600_000;

/** Stands in for a request that has no body. Piping the empty request would take a tenth of the time. */
const NO_BODY: Stream = Object.assign(new Stream(), { pipe: <Sink>(sink: Sink): Sink => sink });

export type PassedReply = Pick<Exchange, 'status' | 'headers' | 'broken' | 'sendTo' | 'discard'>;

export interface Proxy {
  /**
   * Resolves with the store's reply, whose body has not been read. A client that hangs up cancels the request,
   * unless `mustFinish` is set and all of it has been sent: the store may act on it, and we need to know.
   */
  send(request: IncomingMessage, response: ServerResponse, options: SendOptions): Promise<PassedReply>;
  close(): void;
}

export interface SendOptions {
  readonly headers: IncomingHttpHeaders;
  readonly mustFinish: boolean;
}

/** Requests share a connection to the store only if they come from one client with one login. */
export function connectionKey({ authorization, cookie, 'x-forwarded-for': client }: IncomingHttpHeaders): string {
  return `${authorization}\n${cookie}\n${client}`;
}

/** http-proxy keeps `util._extend` as it loads, and from Node 22 on that prints a deprecation warning when called. */
function loadHttpProxy(): typeof HttpProxy {
  const require = createRequire(import.meta.url);
  const util = require('node:util') as { _extend: unknown };
  const original = util._extend;
  util._extend = Object.assign;
  try {
    return require('http-proxy');
  } finally {
    util._extend = original;
  }
}

function relay(reply: IncomingMessage, response: Writable): Promise<void> | undefined {
  // A short reply has arrived whole by now, and goes out in one write.
  if (reply.complete) return void response.end(reply.read() ?? undefined);
  return relayBody(reply, response).catch((error: unknown) => Promise.reject(unavailable(messageOf(error))));
}

function passed(reply: IncomingMessage): PassedReply {
  return {
    status: reply.statusCode ?? 0,
    headers: reply.headers,
    get broken() {
      return reply.destroyed;
    },
    sendTo: (response) => relay(reply, response),
    discard: () => reply.destroy(),
  };
}

/** The only use of http-proxy, with its known faults guarded. */
export function createProxy(target: URL, secureContext: SecureContext | undefined): Proxy {
  const agent = keyedAgent(target, secureContext, ({ headers }) => connectionKey(headers as IncomingHttpHeaders));
  const waiting = new WeakMap<IncomingMessage, (outgoing: ClientRequest) => void>();

  function proxyWith(buffer?: Stream): HttpProxy {
    const address = { protocol: target.protocol, ...addressOf(target) };
    const options = { target: address, agent, buffer, ignorePath: true, toProxy: true, selfHandleResponse: true };
    return loadHttpProxy()
      .createProxyServer(options)
      .on('proxyReq', (outgoing, request) => {
        // Set here because http-proxy would merge repeated slashes.
        outgoing.path = request.url ?? '/';
        waiting.get(request)?.(outgoing);
        waiting.delete(request);
        if (buffer) outgoing.end();
      });
  }
  const [withBody, withoutBody] = [proxyWith(), proxyWith(NO_BODY)];

  function send(request: IncomingMessage, response: ServerResponse, options: SendOptions): Promise<PassedReply> {
    return new Promise((resolve, reject) => {
      let deadline: NodeJS.Timeout | undefined;
      let reply: IncomingMessage | undefined;
      const fail = (error: unknown): void => {
        waiting.delete(request);
        reject(unavailable(messageOf(error)));
      };

      waiting.set(request, (outgoing) => {
        // Node would keep the connection unless the store's reply also says to close it.
        if (options.headers.connection === 'close') outgoing.shouldKeepAlive = false;
        outgoing.on('finish', () => {
          if (!reply) deadline = setTimeout(() => outgoing.destroy(new Error('no reply in time')), REPLY_DEADLINE_MS);
        });
        outgoing.on('response', (arrived) => {
          clearTimeout(deadline);
          reply = arrived;
          resolve(passed(arrived));
        });
        outgoing.on('close', () => {
          clearTimeout(deadline);
          if (!reply) fail('the connection closed before a reply');
        });
        // http-proxy would leave the store's reply open.
        response.on('close', () => {
          if (outgoing.writableEnded && (reply ? reply.readableEnded : options.mustFinish)) return;
          request.unpipe(outgoing).resume();
          outgoing.destroy();
        });
      });

      // For these two, http-proxy declares an empty body and still sends a chunked one, which the store would read
      // as a further request that none of our rules has seen. Neither method has a use for a body.
      const dropsBody =
        (request.method === 'DELETE' || request.method === 'OPTIONS') && 'transfer-encoding' in options.headers;
      const proxy = hasBody(request) && !dropsBody ? withBody : withoutBody;
      // An unread request would count as aborted when its client leaves.
      if (proxy === withoutBody) request.resume();
      request.headers = options.headers;
      proxy.web(request, response, undefined, fail);
    });
  }

  return { send, close: () => agent.destroy() };
}
