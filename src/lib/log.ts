import { type DestinationStream, type Logger, pino, stdTimeFunctions } from 'pino';
import { codeOf, messageOf, SidecarError } from './errors.ts';
import { extend } from './extend.ts';
import { LogFile } from './log-file.ts';
import { textLine } from './text-line.ts';

export type { Logger };

/** Records who did what, such as `audit('share.created', { user, shareWith })`. Never give it a secret. */
export type Audit = (event: string, fields: Readonly<Record<string, unknown>>) => void;

export interface Logs {
  readonly log: Logger;
  readonly audit: Audit;
  /** Writes what is waiting, and opens the audit file anew so that it can be rotated. */
  flush(): void;
  /** Writes whole lines of a worker's log as they are. */
  passOn(lines: string): void;
}

/** The logger of commands, which print nothing but their result. */
export const silentLog: Logger = pino({ level: 'silent' }, { write(): void {} });

/** Logs only these fields of an error, because libraries attach requests, with their credentials, to errors. */
function describeError(error: unknown, depth = 0): Record<string, unknown> {
  const expected = error instanceof SidecarError;
  const code = codeOf(error);
  const cause = error instanceof Error && error.cause !== undefined && depth < 3 ? error.cause : undefined;
  return {
    code,
    message: messageOf(error),
    detail: expected ? error.details.detail : undefined,
    stack: code === undefined && depth === 0 && error instanceof Error ? error.stack : undefined,
    cause: cause === undefined ? undefined : describeError(cause, depth + 1),
  };
}

const FLUSH_MS = 50;
const FLUSH_BYTES = 32_768;

/** Writes many lines at once, because a system call for each line would be a tenth of a request's cost. */
function batched(output: DestinationStream): DestinationStream & { flush(): void } {
  let waiting = '';
  const flush = (): void => {
    if (waiting !== '') output.write(waiting);
    waiting = '';
  };
  process.once('exit', flush);
  return {
    flush,
    write(line: string): void {
      if (waiting === '') setTimeout(flush, FLUSH_MS).unref();
      waiting += line;
      if (waiting.length > FLUSH_BYTES) flush();
    },
  };
}

interface LogSettings {
  readonly level: string;
  readonly format: 'auto' | 'json' | 'text';
  readonly auditFile?: string;
}

export function isText({ format }: LogSettings): boolean {
  return format === 'text' || (format === 'auto' && process.stdout.isTTY);
}

/** `sink` takes JSON lines in place of standard output. Every line but those of the audit log gets the fields of `base`. */
export function createLogs(config: LogSettings, sink?: DestinationStream, base: object = {}): Logs {
  const asText = isText(config);
  const stdout = sink ? undefined : batched(new LogFile());
  const output = sink ?? { write: (line: string) => stdout?.write(asText ? textLine(line) : line) };
  const options = {
    base,
    timestamp: stdTimeFunctions.epochTime,
    formatters: { level: (level: string) => ({ level }) },
    serializers: { err: describeError, error: describeError },
  };
  const log = pino({ ...options, level: config.level }, output);
  const file = config.auditFile
    ? new LogFile(config.auditFile, (line, error) => {
        log.error({ err: error }, 'cannot write log.auditFile; using standard output');
        if (line) output.write(line);
      })
    : undefined;
  const auditLog = pino({ ...options, base: { stream: 'audit' } }, file ?? output);
  return {
    log,
    audit: (event, fields) => auditLog.info(extend(fields, { event }), event),
    flush(): void {
      stdout?.flush();
      file?.reopen();
    },
    passOn(lines: string): void {
      stdout?.write(lines);
      stdout?.flush();
    },
  };
}
