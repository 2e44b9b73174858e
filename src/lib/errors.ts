export interface ErrorDetails {
  /** What to try next. The caller sees it, as they see the message. */
  readonly hint?: string;
  /** The field of the request that is at fault. */
  readonly field?: string;
  /** For the log alone: it may name the store, but never a secret. */
  readonly detail?: string;
  readonly retryAfterSeconds?: number;
  /** Headers that belong to the refusal, such as `WWW-Authenticate` or `Allow`. */
  readonly headers?: Readonly<Record<string, string>>;
  readonly cause?: unknown;
}

/** An expected failure. The caller sees `status`, `code` and `message`; any other error is a bug and shows nothing. */
export class SidecarError extends Error {
  override readonly name = 'SidecarError';
  readonly status: number;
  readonly code: string;
  readonly details: ErrorDetails;

  constructor(status: number, code: string, message: string, details: ErrorDetails = {}) {
    super(message, { cause: details.cause });
    this.status = status;
    this.code = code;
    this.details = details;
  }
}

export function messageOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  // Node reports a failed connection to several addresses as an error with no message of its own.
  return error instanceof AggregateError && !error.message ? messageOf(error.errors[0]) : error.message;
}

/** The `code` of a system or library error, such as `ECONNREFUSED`. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}
