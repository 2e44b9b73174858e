import type { ChildProcess } from 'node:child_process';
import cluster from 'node:cluster';
import type { Readable } from 'node:stream';
import type { Logs } from '../../lib/log.ts';
import { Channel } from '../../lib/workers/channel.ts';
import { CONTROL_CHANNEL, type ControlCalls } from './calls.ts';
import { WORKER_VARIABLE } from './serving.ts';

const PING_MS = 1000;
/** Counted, not timed, so that a pause of the primary or of the whole machine is not held against a worker. */
const MAX_UNANSWERED_PINGS = 10;

/** Workers do not write to the primary's standard output themselves, since a pipe would mix up their long writes. */
function passOnLines(output: Readable, write: (lines: string) => void): void {
  let rest = '';
  output.setEncoding('utf8').on('data', (text: string) => {
    const end = text.lastIndexOf('\n') + 1;
    if (end > 0) write(rest + text.slice(0, end));
    rest = (end > 0 ? '' : rest) + text.slice(end);
  });
}

/** A worker, as the primary sees it. */
export class WorkerProcess {
  readonly number: number;
  readonly process: ChildProcess;
  readonly control: Channel<ControlCalls>;
  /** Gives the exit status, or the name of the signal. */
  readonly ended: Promise<number | string>;
  stage: 'loading' | 'starting' | 'serving' | 'ended' = 'loading';
  readonly #logs: Logs;
  #pinging: NodeJS.Timeout | undefined;

  constructor(number: number, logs: Logs) {
    cluster.setupPrimary({ serialization: 'advanced', stdio: ['ignore', 'pipe', 'inherit', 'ipc'] });
    const worker = cluster.fork({ [WORKER_VARIABLE]: number });
    worker.on('error', (err) => logs.log.error({ err, worker: number }, 'cannot run a worker'));
    this.number = number;
    this.process = worker.process;
    this.control = new Channel(CONTROL_CHANNEL, this.process);
    this.#logs = logs;
    if (this.process.stdout) passOnLines(this.process.stdout, logs.passOn);
    this.ended = new Promise((resolve) =>
      this.process.once('close', (status, signal) => {
        this.stage = 'ended';
        resolve(status ?? String(signal));
      }),
    );
  }

  /** From now on the worker is killed if it stops answering, so that no revocation waits for it without end. */
  watch(): void {
    let unanswered = 0;
    this.#pinging ??= setInterval(() => {
      if (unanswered === MAX_UNANSWERED_PINGS) this.kill('it does not answer');
      if (unanswered++ === 0) void this.control.ask('ping', undefined).then(() => (unanswered = 0));
    }, PING_MS);
    void this.ended.then(() => clearInterval(this.#pinging));
  }

  kill(reason: string): void {
    this.#logs.log.error({ worker: this.number, reason }, 'killing a worker');
    this.process.kill('SIGKILL');
  }
}
