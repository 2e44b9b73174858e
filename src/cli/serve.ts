import { availableParallelism } from 'node:os';
import { setFlagsFromString } from 'node:v8';
import type { Command } from 'commander';
import { messageOf, SidecarError } from '../lib/errors.ts';
import type { CommonOptions } from './options.ts';
import { isWorker, type Serving, servingOf, WorkerFailed } from './workers/serving.ts';

/** How long background work may go on once the running transfers have had their time. */
const STOP_GRACE_SECONDS = 5;

/** Each kind of process loads only the code that it runs, and only once `startInLittleMemory` has set its flags. */
async function start(options: CommonOptions): Promise<Serving> {
  if (isWorker()) return (await import('./workers/worker.ts')).startWorker();
  const { configOf } = await import('./options.ts');
  const { MAX_AUTO_WORKERS } = await import('../config/sections/server.ts');
  const config = configOf(options);
  const count = config.workers === 'auto' ? Math.min(availableParallelism(), MAX_AUTO_WORKERS) : config.workers;
  if (count > 1) return (await import('./workers/primary.ts')).Primary.start(config, count);
  return servingOf(await (await import('../app.ts')).startApp(config));
}

/**
 * Loading the code would make V8 grow its young generation and run its optimising compiler, and an idle process keeps
 * the 35 MiB that those take. Both are held back until the sidecar serves, and then return to V8's defaults.
 */
async function startInLittleMemory(options: CommonOptions): Promise<Serving> {
  setFlagsFromString('--semi-space-growth-factor=1 --no-turbofan');
  const serving = await start(options);
  setFlagsFromString('--semi-space-growth-factor=2 --turbofan');
  return serving;
}

async function reload(serving: Serving, options: CommonOptions): Promise<void> {
  const { log } = serving;
  serving.flushLogs();
  try {
    const { configOf } = await import('./options.ts');
    const waiting = await serving.reload(configOf(options));
    log.info('reloaded the configuration');
    if (waiting.length > 0) log.warn({ keys: waiting }, 'these changes need a restart');
  } catch (error) {
    log.error({ problem: messageOf(error) }, 'kept the old configuration');
  }
}

async function serve(options: CommonOptions): Promise<void> {
  // Left alone, V8 lets the heap reach four times what is in use before it collects.
  setFlagsFromString('--heap-growing-percent=50');
  // Optimising undici's WebAssembly parser takes 35 MiB, and by default V8 does that after a single reply.
  setFlagsFromString('--wasm-tiering-budget=1000000000');
  const starting = startInLittleMemory(options);
  // Listen from the first moment: without a listener, each of these signals ends the process at once.
  // A worker can get a signal twice, from the primary and with its process group, and only the primary reloads.
  const listen = isWorker() ? 'on' : 'once';
  const stopSignal = new Promise<NodeJS.Signals>((resolve) =>
    process[listen]('SIGTERM', resolve)[listen]('SIGINT', resolve),
  );
  process.on('SIGHUP', () => isWorker() || starting.then((serving) => reload(serving, options)).catch(() => {}));

  const serving = await starting;
  const { log, settings } = serving;
  // By default an unhandled rejection in one request would end the process, and everybody's transfers with it.
  process.on('unhandledRejection', (error) => log.error({ err: error }, 'a background task failed'));

  const level = isWorker() ? 'debug' : 'info';
  log[level]({ signal: await stopSignal }, 'stopping once running transfers end');
  // Work that waits for a frozen store would hold up the stop for minutes. The next start settles it, as after a crash.
  const deadline = (settings.current.limits.drainSeconds + STOP_GRACE_SECONDS) * 1000;
  setTimeout(() => {
    log.warn('stopped with work under way, which the next start finishes or undoes');
    serving.flushLogs();
    process.exit(0);
  }, deadline).unref();
  await serving.stop();
  log[level]('stopped');
}

export function define(command: Command): void {
  command.action((options: CommonOptions) =>
    serve(options).catch((error: unknown) => {
      if (!(error instanceof WorkerFailed)) throw error;
      if (typeof error.status === 'string') throw new SidecarError(500, 'worker_failed', error.message);
      process.exitCode = error.status || 1;
    }),
  );
}
