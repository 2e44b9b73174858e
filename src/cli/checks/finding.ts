import { messageOf, SidecarError } from '../../lib/errors.ts';

/** The result of one check. A warning or a failure also says how to fix it. */
export type Finding =
  | { readonly check: string; readonly status: 'ok'; readonly message: string }
  | { readonly check: string; readonly status: 'warning' | 'failed'; readonly message: string; readonly fix: string };

export const CHECK_TIMEOUT_MS = 10_000;

export const ok = (check: string, message: string): Finding => ({ check, status: 'ok', message });

export function warning(check: string, message: string, fix: string): Finding {
  return { check, status: 'warning', message, fix };
}

export function failed(check: string, message: string, fix: string): Finding {
  return { check, status: 'failed', message, fix };
}

/** Turns an error into a failed check. `fix` is used only if the error has no hint, which would be more specific. */
export function failedWith(check: string, error: unknown, fix: string): Finding {
  const { detail, hint } = error instanceof SidecarError ? error.details : {};
  return failed(check, `${messageOf(error)}${detail ? ` (${detail})` : ''}`, hint ?? fix);
}

export const hasFailed = (findings: readonly Finding[]): boolean => findings.some(({ status }) => status === 'failed');

export function findingLines(finding: Finding): string[] {
  const label = (finding.status === 'failed' ? 'FAILED' : finding.status).padEnd(9);
  const line = `${label}${finding.check}: ${finding.message}`;
  return finding.status === 'ok' ? [line] : [line, `${' '.repeat(9)}-> ${finding.fix}`];
}
