import type { Server } from 'node:net';
import { startApp } from '../../app.ts';
import { Channel } from '../../lib/workers/channel.ts';
import { linkToHub } from '../../lib/workers/link.ts';
import { MANIFEST } from '../manifest.ts';
import { type Assignment, CONTROL_CHANNEL, type ControlCalls } from './calls.ts';
import { type Serving, servingOf } from './serving.ts';

/** Starts a whole sidecar that gets its configuration and its connections from the primary. */
export async function startWorker(): Promise<Serving> {
  const control = new Channel<ControlCalls>(CONTROL_CHANNEL, process);
  let isStopping = false;

  async function listen(server: Server): Promise<void> {
    control.on('connection', (id, socket) => {
      if (isStopping) {
        socket.destroy();
        return false;
      }
      // An HTTP server expects these of the sockets that it accepts itself.
      socket.allowHalfOpen = true;
      socket.setNoDelay();
      socket.once('close', () => control.tell('closed', id));
      server.emit('connection', socket);
      return true;
    });
    // The server starts to watch for slow and idle connections at this event.
    server.emit('listening');
    await control.ask('built', undefined);
  }

  async function start(): ReturnType<typeof startApp> {
    const { config, count, number } = (await control.ask('loaded', MANIFEST.version)) as Assignment;
    return startApp(config, { worker: { workers: linkToHub(count, number), listen } });
  }

  const starting = start();
  control.on('reload', async (config) => {
    const app = await starting;
    app.flushLogs();
    if (config) app.services.settings.replace(config);
    return true;
  });
  // An open channel would keep the process alive after its work has ended.
  const app = await starting.catch((error: unknown) => {
    process.channel?.unref();
    throw error;
  });
  control.on('metrics', () => app.services.metrics.values());
  control.tell('started', undefined);

  return {
    ...servingOf(app),
    async stop(): Promise<void> {
      isStopping = true;
      await app.stop();
      process.channel?.unref();
    },
  };
}
