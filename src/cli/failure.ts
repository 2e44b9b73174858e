import { CommanderError } from 'commander';
import { ConfigError } from '../config/problems.ts';
import { codeOf, messageOf, SidecarError } from '../lib/errors.ts';
import { print, printJson } from './output.ts';
import { UsageError } from './usage-error.ts';

interface Failure {
  readonly exitStatus: 1 | 2;
  readonly lines: readonly (string | undefined)[];
  readonly json: object;
}

function describe(error: unknown): Failure {
  const message = messageOf(error);
  if (error instanceof ConfigError) {
    return {
      exitStatus: 2,
      lines: message.split('\n'),
      json: { code: 'bad_config', message, problems: error.problems },
    };
  }
  if (error instanceof UsageError) {
    return { exitStatus: 2, lines: [message, error.hint], json: { code: 'usage', message, hint: error.hint } };
  }
  if (error instanceof SidecarError) {
    const { detail, hint } = error.details;
    const lines = [message, detail && `Cause: ${detail}`, hint];
    return { exitStatus: 1, lines, json: { code: error.code, message, detail, hint } };
  }
  // A system error, such as a full disk, explains itself. Anything else is a bug, and its stack helps to find it.
  const text = error instanceof Error && !codeOf(error) ? (error.stack ?? message) : message;
  return { exitStatus: 1, lines: text.split('\n'), json: { code: codeOf(error) ?? 'internal', message } };
}

/** Says what went wrong on standard error, and for `--json` on standard output too. Returns the exit status. */
export function reportFailure(error: unknown, json: boolean): number {
  if (error instanceof CommanderError) {
    // Commander has already printed its message, or the help that was asked for.
    if (error.exitCode === 0) return 0;
    if (json) printJson({ error: { code: 'usage', message: error.message.replace(/^error: /, '') } });
    return 2;
  }
  const failure = describe(error);
  const [first, ...rest] = failure.lines.filter((line): line is string => Boolean(line));
  print([`error: ${first}`, ...rest], process.stderr);
  if (json) printJson({ error: failure.json });
  return failure.exitStatus;
}

/**
 * Call this when no sidecar answers. Most commands read only a few keys, so this loads the whole configuration, and
 * throws if it has a mistake, which may be why the sidecar is not running.
 */
export async function blameConfig(flag: string | undefined, notRunning: unknown): Promise<void> {
  const { configPath, loadConfig } = await import('../config/load.ts');
  try {
    loadConfig(configPath(flag));
  } catch (error) {
    // An operator's shell seldom has the service's secrets, so a missing secret is not reported as the cause.
    if (error instanceof ConfigError && error.problems.every(({ outOfReach }) => outOfReach)) return;
    print(messageOf(notRunning), process.stderr);
    throw error;
  }
}
