import type { Config } from '../../config/schema.ts';
import { Settings } from '../../config/settings.ts';
import { databaseLocation, lockDatabase } from '../../db/database.ts';
import { messageOf } from '../../lib/errors.ts';
import { backoffMs } from '../../lib/jobs/backoff.ts';
import { createLogs, isText, type Logger, type Logs } from '../../lib/log.ts';
import { Hub } from '../../lib/workers/hub.ts';
import { MANIFEST } from '../manifest.ts';
import { Connections } from './connections.ts';
import { type Serving, WorkerFailed } from './serving.ts';
import { WorkerProcess } from './worker-process.ts';

/** The pause before a worker is replaced. It doubles for as long as the replacements do not last. */
const RESTART_MS = { first: 50, most: 10_000 };
const LASTING_MS = 10_000;

/** The steps of a worker's start at which it waits for the primary. */
interface Start {
  readonly mayBuild?: Promise<unknown>;
  built?(): Promise<unknown>;
}

/** Starts the workers, replaces those that die, and passes connections and reloads on to them. It serves no request. */
export class Primary implements Serving {
  readonly log: Logger;
  readonly settings: Settings;
  readonly #count: number;
  readonly #logs: Logs;
  readonly #hub = new Hub();
  readonly #connections: Connections;
  readonly #workers = new Map<number, WorkerProcess>();
  readonly #closers: (() => unknown)[] = [];
  #restarts = 0;
  #isStopping = false;
  #reloading: Promise<unknown> = Promise.resolve();

  private constructor(config: Config, count: number) {
    this.#count = count;
    this.#logs = createLogs({ ...config.log, auditFile: undefined });
    this.log = this.#logs.log;
    this.settings = new Settings(config);
    this.#connections = new Connections(this.settings);
  }

  static async start(config: Config, count: number): Promise<Primary> {
    const primary = new Primary(config, count);
    try {
      await primary.#start();
      return primary;
    } catch (error) {
      await primary.#end('SIGKILL');
      throw error;
    }
  }

  flushLogs(): void {
    this.#logs.flush();
    for (const { control } of this.#workersAt('serving')) control.tell('reload', undefined);
  }

  reload(config: Config): Promise<string[]> {
    const reloaded = this.#reloading.then(() => this.#reload(config));
    this.#reloading = reloaded.catch(() => {});
    return reloaded;
  }

  stop(): Promise<void> {
    return this.#end('SIGTERM');
  }

  async #start(): Promise<void> {
    const { listen, publicUrl, metrics } = this.settings.current;
    const lock = await lockDatabase(databaseLocation(this.settings.current));
    this.#closers.push(() => lock?.close());

    // A frozen worker would not notice that the primary has gone.
    process.once('exit', () => {
      for (const worker of this.#workers.values()) worker.process.kill('SIGKILL');
    });

    const numbers = Array.from({ length: this.#count }, (_, index) => index + 1);
    const markBuilt: (() => void)[] = [];
    const built = numbers.map(() => new Promise<void>((resolve) => markBuilt.push(resolve)));
    const listening = Promise.all(built).then(async () => {
      if (metrics) await this.#serveMetrics(metrics.listen);
      await this.#connections.listen(this.log);
    });
    const starts = numbers.map(async (number) => {
      const worker = await this.#startWorker(number, {
        // The leader goes first, since it makes the master key and migrates the database.
        mayBuild: number === 1 ? undefined : built[0],
        built() {
          markBuilt[number - 1]?.();
          // A worker would report the failure a second time, so it is left waiting until it is killed.
          return listening.catch(() => new Promise(() => {}));
        },
      });
      if (worker.stage === 'ended') throw new WorkerFailed(await worker.ended);
      return worker;
    });
    const [, ...workers] = await Promise.all([listening, ...starts]);
    for (const worker of workers) void this.#keepRunning(worker);
    this.log.info({ listen, publicUrl, database: lock ? 'sqlite' : 'postgres', workers: this.#count }, 'serving');
  }

  async #serveMetrics(address: string): Promise<void> {
    const { startWorkerMetrics } = await import('./metrics.ts');
    const server = await startWorkerMetrics(
      address,
      () => this.#workersAt('serving'),
      () => this.#restarts,
    );
    this.#closers.push(server.stop);
  }

  /** Resolves when the worker serves, or has ended. */
  async #startWorker(number: number, { mayBuild, built }: Start = {}): Promise<WorkerProcess> {
    const worker = new WorkerProcess(number, this.#logs);
    const member = this.#hub.connect(worker.process, number === 1);
    this.#workers.set(number, worker);
    worker.control.on('loaded', async (version) => {
      // It would migrate the database under the workers that still run the old release.
      if (version !== MANIFEST.version) throw new Error(`Release ${version} has been installed. Restart the sidecar.`);
      await mayBuild;
      // A migration can keep the first leader from answering for long, so that one is watched only once it is built.
      if (number > 1 || this.#restarts > 0) worker.watch();
      if (worker.stage === 'loading') worker.stage = 'starting';
      const { current } = this.settings;
      // A worker's standard output is never a terminal, so the primary decides what `auto` means.
      const log = { ...current.log, format: isText(current.log) ? 'text' : 'json' } as const;
      return { config: { ...current, log }, count: this.#count, number };
    });
    worker.control.on('built', async () => {
      worker.watch();
      await this.#hub.admit(member);
      await built?.();
    });
    const started = new Promise<void>((resolve) =>
      worker.control.on('started', () => {
        worker.stage = 'serving';
        this.#connections.add(worker);
        resolve();
      }),
    );
    await Promise.race([started, worker.ended]);
    return worker;
  }

  async #keepRunning(first: WorkerProcess): Promise<void> {
    for (let worker = first, failures = 0; ; ) {
      const since = performance.now();
      const status = await worker.ended;
      if (this.#isStopping) return;
      this.log.error({ worker: worker.number, status }, 'a worker has ended; starting another');
      failures = performance.now() - since > LASTING_MS ? 1 : failures + 1;
      await new Promise((resolve) =>
        setTimeout(resolve, backoffMs(failures, RESTART_MS.first, RESTART_MS.most)).unref(),
      );
      if (this.#isStopping) return;
      this.#restarts++;
      // Forking throws if memory is short. `worker` then stays the one that has ended, and the loop tries again.
      worker = await this.#startWorker(worker.number).catch((err: unknown) => {
        this.log.error({ err, worker: worker.number }, 'cannot run a worker');
        return worker;
      });
    }
  }

  /** One worker tries the configuration first. Once it has taken it, any other that cannot is killed. */
  async #reload(config: Config): Promise<string[]> {
    let first: WorkerProcess | undefined;
    do [first] = this.#workersAt('serving');
    while (first && !(await first.control.ask('reload', config)));
    const waiting = this.settings.replace(config);
    const others = this.#workersAt('starting', 'serving').filter((worker) => worker !== first);
    await Promise.all(
      others.map((worker) =>
        worker.control.ask('reload', config).catch((error: unknown) => {
          worker.kill(`it cannot take the new configuration: ${messageOf(error)}`);
          return worker.ended;
        }),
      ),
    );
    return waiting;
  }

  async #end(signal: NodeJS.Signals): Promise<void> {
    this.#isStopping = true;
    this.#connections.close();
    const workers = [...this.#workers.values()];
    for (const worker of workers) worker.process.kill(worker.stage === 'serving' ? signal : 'SIGKILL');
    await Promise.all(workers.map(({ ended }) => ended));
    for (const close of this.#closers.reverse()) await close();
  }

  #workersAt(...stages: WorkerProcess['stage'][]): WorkerProcess[] {
    return [...this.#workers.values()].filter(({ stage }) => stages.includes(stage));
  }
}
