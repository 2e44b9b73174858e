import { once } from 'node:events';
import { Agent, createServer, type IncomingMessage, type ServerResponse, request as send } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { cleanUpLater } from './cleanup.ts';
import { freePort } from './ports.ts';

/** One request on its way to the server, and what can be done with it. */
export interface Relayed {
  readonly request: IncomingMessage;
  /** Sends it on, streamed or with another body, and resolves with the server's reply once that is whole. */
  forward(body?: Buffer): Promise<Reply>;
  /** Sends on the first half of its body, and hangs up on the server. */
  forwardHalf(): Promise<void>;
  /** Reads its body, and sends nothing on. */
  read(): Promise<Buffer>;
  answer(reply: Reply): void;
  /** Hangs up on the client. */
  cut(): void;
}

export interface Reply {
  status: number;
  headers?: string[];
  body?: Buffer;
}

export async function passOn({ forward, answer }: Relayed) {
  answer(await forward());
}

/**
 * An HTTP relay in front of a loopback port. `handle` decides what becomes of each request. Bodies are streamed to the
 * server, so that it sees an upload that breaks off as it would with no relay.
 */
export async function startRelay(serverPort: number, handle: (relayed: Relayed) => Promise<unknown>) {
  const agent = new Agent({ keepAlive: true, timeout: 1000 });

  function relayed(request: IncomingMessage, response: ServerResponse): Relayed {
    function open(length?: number) {
      const { method, url: path, rawHeaders } = request;
      const framing =
        length === undefined ? /^(connection|expect)$/i : /^(connection|expect|content-length|transfer-encoding)$/i;
      const headers = rawHeaders.filter((_, index) => !framing.test(rawHeaders[index - (index % 2)]));
      if (length !== undefined) headers.push('Content-Length', String(length));
      // Without either header Node would send a chunked body, which some servers refuse.
      else if (!request.headers['content-length'] && !request.headers['transfer-encoding']) return open(0);
      return send({ host: '127.0.0.1', port: serverPort, method, path, headers, agent }).on('error', () => {});
    }
    const read = async () => Buffer.concat(await request.toArray());
    return {
      request,
      read,
      async forward(body) {
        const outgoing = open(body?.length);
        if (body) outgoing.end(body);
        else pipeline(request, outgoing).catch(() => {});
        const [reply] = await once(outgoing, 'response');
        // After a 500, XRootD hangs up without notice, which would break the next request on this connection.
        if (reply.statusCode >= 500) outgoing.shouldKeepAlive = false;
        return { status: reply.statusCode, headers: reply.rawHeaders, body: Buffer.concat(await reply.toArray()) };
      },
      async forwardHalf() {
        const body = await read();
        const outgoing = open(body.length);
        const [socket] = await once(outgoing, 'socket');
        await new Promise((written) => outgoing.write(body.subarray(0, body.length / 2), written));
        const closed = new Promise((done) => socket.once('close', done));
        socket.end();
        await closed;
      },
      answer({ status, headers = ['Content-Length', '0'], body }) {
        response.writeHead(status, headers).end(body);
      },
      cut: () => void response.destroy(),
    };
  }

  const server = createServer({ keepAliveTimeout: 0 }, (request, response) => {
    handle(relayed(request, response)).catch(() => response.destroy());
  });
  const port = await freePort();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  cleanUpLater(() => {
    server.close().closeAllConnections();
    agent.destroy();
  });
  return { port };
}
