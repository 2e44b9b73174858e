import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout } from 'node:timers/promises';

const given = new Set<number>();

/** From below the range of outgoing connections, so that none of those takes it while its server restarts. */
export async function freePort() {
  for (;;) {
    const port = randomInt(11_000, 32_000);
    if (given.has(port)) continue;
    given.add(port);
    const server = createServer().listen(port, '127.0.0.1');
    try {
      await once(server, 'listening');
    } catch {
      continue;
    }
    await once(server.close(), 'close');
    return port;
  }
}

/** `failure` tells why the server will never come up, once that is known. */
export async function waitForPort(port: number, failure: () => string | undefined = () => undefined) {
  const deadline = performance.now() + 60_000;
  while (performance.now() < deadline) {
    const reason = failure();
    if (reason !== undefined) throw new Error(reason);
    const socket = connect(port, '127.0.0.1');
    try {
      await once(socket, 'connect');
      return;
    } catch {
      await setTimeout(25);
    } finally {
      socket.destroy();
    }
  }
  throw new Error(`nothing listens on port ${port}`);
}
