import { setTimeout as sleep } from 'node:timers/promises';
import { type CopyNote, hasEnded } from '../copies/types.ts';
import type { CopyJson } from '../http/api/copies.ts';
import { SidecarError } from '../lib/errors.ts';
import { printable } from '../lib/text-line.ts';
import { count, formatBytes, formatDuration } from '../web/view/format.ts';
import { type ApiClient, at } from './client.ts';
import type { CommonOptions } from './options.ts';
import { print, report } from './output.ts';
import { formatTime } from './when.ts';

const POLL_MS = 250;
const LOG_LINE_EVERY_MS = 5000;
/** A copy continues after a restart of the sidecar, so the command waits this long for it to come back. */
const MAX_OUTAGE_MS = 60_000;
const BAR_WIDTH = 16;

/** Counts the files that really failed. The API's count also includes the user's own files that were kept. */
export function failuresIn(job: CopyJson): number {
  return job.filesFailed - (job.mirror ? 0 : job.filesKept);
}

/** Returns the state that the pages show: a copy is `done` even if some of the user's own files were kept. */
export function stateOf(job: CopyJson): CopyJson['state'] {
  const hasOnlyKept = !job.mirror && job.filesKept > 0 && job.filesDone + job.filesKept === job.filesTotal;
  return job.state === 'failed' && hasOnlyKept ? 'done' : job.state;
}

export function progressLine(job: CopyJson): string {
  const fraction = Math.min(
    1,
    job.bytesTotal > 0 ? job.bytesDone / job.bytesTotal : job.filesDone / (job.filesTotal || 1),
  );
  const growing = job.listed ? '' : '+';
  return [
    `[${'#'.repeat(Math.floor(fraction * BAR_WIDTH)).padEnd(BAR_WIDTH, '-')}]`,
    `${formatBytes(job.bytesDone)}/${formatBytes(job.bytesTotal)}${growing}`,
    job.bytesPerSecond !== undefined && `${formatBytes(job.bytesPerSecond)}/s`,
    job.secondsLeft !== undefined && `${formatDuration(job.secondsLeft)} left`,
    `${job.filesDone}/${job.filesTotal}${growing} files`,
    job.state !== 'running' && [job.state, job.reason].filter(Boolean).join(': '),
  ]
    .filter(Boolean)
    .join('  ');
}

/** On a terminal one line is redrawn; in a log a new one is written now and then. */
function progressDisplay(stream: NodeJS.WriteStream): { show(line: string): void; clear(): void } {
  let lastWritten = Date.now();
  const redraw = (line: string): unknown =>
    stream.write(`\r${printable(line).slice(0, (stream.columns || 80) - 1)}\x1b[K`);
  return {
    show(line) {
      if (stream.isTTY) redraw(line);
      else if (Date.now() - lastWritten >= LOG_LINE_EVERY_MS) {
        lastWritten = Date.now();
        print(line, stream);
      }
    },
    clear: () => stream.isTTY && redraw(''),
  };
}

async function untilEnded(client: ApiClient, first: CopyJson, interrupt: AbortSignal): Promise<CopyJson> {
  const display = progressDisplay(process.stderr);
  let job = first;
  let lastAnswer = Date.now();
  try {
    while (!hasEnded(job)) {
      await sleep(POLL_MS);
      try {
        job = await client.call<CopyJson>(interrupt.aborted ? 'DELETE' : 'GET', at`/copies/${job.id}`);
        lastAnswer = Date.now();
        display.show(progressLine(job));
      } catch (error) {
        const outage = error instanceof SidecarError && error.status === 503;
        if (!outage || interrupt.aborted || Date.now() - lastAnswer > MAX_OUTAGE_MS) throw error;
        display.show('Waiting for the sidecar to answer again. The copy will go on when it does.');
      }
    }
    return job;
  } finally {
    display.clear();
  }
}

async function notesOf(client: ApiClient, path: string, expected: number): Promise<CopyNote[]> {
  const notes: CopyNote[] = [];
  while (notes.length < expected) {
    const page = await client.call<CopyNote[]>('GET', path, { after: notes.at(-1)?.path });
    if (page.length === 0) break;
    notes.push(...page);
  }
  return notes;
}

/** Shows a copy's progress until it ends, and then its result. The exit status is 1 unless every file was copied. */
export async function followCopy(
  client: ApiClient,
  started: CopyJson,
  options: CommonOptions & { detach?: boolean },
  { cancelOnInterrupt = false } = {},
): Promise<void> {
  if (options.detach)
    return report(
      options,
      started,
      `Copy ${started.id} runs in the background. Follow it with \`ocm-sidecar copy watch\`.`,
    );
  const interrupt = new AbortController();
  if (cancelOnInterrupt) process.once('SIGINT', () => interrupt.abort());
  if (!options.json && !hasEnded(started)) {
    const keys = cancelOnInterrupt ? 'Ctrl-C cancels it.' : 'Ctrl-C leaves it running.';
    print(`Copying "${started.shareName}" into ${started.destination} as ${started.id}. ${keys}`, process.stderr);
  }
  const job = await untilEnded(client, started, interrupt.signal);
  const failures = await notesOf(client, at`/copies/${job.id}/failures`, job.filesFailed);
  const kept = await notesOf(client, at`/copies/${job.id}/kept`, job.filesKept);
  const keptPaths = new Set(kept.map(({ path }) => path));
  const copied = `${job.filesDone} of ${count(job.filesTotal, 'file')} (${formatBytes(job.bytesDone)}) into ${job.destination}.`;
  const ending = job.state === 'cancelled' ? 'The copy was cancelled.' : `The copy failed. ${job.reason ?? ''}`.trim();
  report(options, { ...job, failures, kept }, [
    ...(stateOf(job) === 'done' ? [] : [ending]),
    ...failures.filter(({ path }) => !keptPaths.has(path)).map(({ path, reason }) => `  ${path}: ${reason}`),
    ...(kept.length > 0 ? [`Kept ${count(job.filesKept, 'file')} of yours:`] : []),
    ...kept.map(({ path, reason }) => `  ${path}: ${reason}`),
    ...(job.filesDeleted > 0 ? [`Deleted ${count(job.filesDeleted, 'file')} that the sender had removed.`] : []),
    `Copied ${copied}`,
    ...(job.nextRunAt ? [`The mirror runs again at ${formatTime(job.nextRunAt)}.`] : []),
  ]);
  if (job.state !== 'done') process.exitCode = 1;
}
