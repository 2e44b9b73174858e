import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer, type ListenOptions } from 'node:net';
import { setTimeout } from 'node:timers/promises';

/** Resolves with the listening server, or with null if the address is taken. */
async function tryListening(address: ListenOptions) {
  const server = createServer().listen(address);
  try {
    await once(server, 'listening');
    return server;
  } catch (error) {
    if (error.code === 'EADDRINUSE') return null;
    throw error;
  }
}

/**
 * A loopback port that no other test will be given while this process lives, even if its server starts late or
 * restarts. The reservation is an abstract socket named after the port, which only one process on a Linux machine can
 * hold. The ports lie below the range from which outgoing connections and `listen(0)` take theirs.
 */
export async function freePort() {
  for (;;) {
    const port = randomInt(11_000, 32_000);
    const reservation = await tryListening({ path: `\0ocm-sidecar-test-port-${port}` });
    if (!reservation) continue;
    reservation.unref();
    const trial = await tryListening({ port, host: '127.0.0.1' });
    if (!trial) continue;
    await once(trial.close(), 'close');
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
