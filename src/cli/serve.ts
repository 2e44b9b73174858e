import { setFlagsFromString } from 'node:v8';
import type { Command } from 'commander';
import { type App, startApp } from '../app.ts';
import { messageOf } from '../lib/errors.ts';
import { type CommonOptions, configOf } from './options.ts';

/** How long background work may go on once the running transfers have had their time. */
const STOP_GRACE_SECONDS = 5;

function reload({ services: { settings, log }, flushLogs }: App, options: CommonOptions): void {
  flushLogs();
  try {
    const waiting = settings.replace(configOf(options));
    log.info('reloaded the configuration');
    if (waiting.length > 0) log.warn({ keys: waiting }, 'these changes need a restart');
  } catch (error) {
    log.error({ problem: messageOf(error) }, 'kept the old configuration');
  }
}

async function serve(options: CommonOptions): Promise<void> {
  // Left alone, V8 lets the heap reach four times what is in use before it collects.
  setFlagsFromString('--heap-growing-percent=50');
  const starting = startApp(configOf(options));
  // Listen from the first moment: without a listener, each of these signals ends the process at once.
  const stopSignal = new Promise<NodeJS.Signals>((resolve) => process.once('SIGTERM', resolve).once('SIGINT', resolve));
  process.on('SIGHUP', () => starting.then((app) => reload(app, options)).catch(() => {}));

  const app = await starting;
  const { log, settings } = app.services;
  // By default an unhandled rejection in one request would end the process, and everybody's transfers with it.
  process.on('unhandledRejection', (error) => log.error({ err: error }, 'a background task failed'));

  log.info({ signal: await stopSignal }, 'stopping once running transfers end');
  // Work that waits for a frozen store would hold up the stop for minutes. The next start settles it, as after a crash.
  const deadline = (settings.current.limits.drainSeconds + STOP_GRACE_SECONDS) * 1000;
  setTimeout(() => {
    log.warn('stopped with work under way, which the next start finishes or undoes');
    app.flushLogs();
    process.exit(0);
  }, deadline).unref();
  await app.stop();
  log.info('stopped');
}

export function define(command: Command): void {
  command.action(serve);
}
