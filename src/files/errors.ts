import type { SafePath } from '../dav/path.ts';
import { SidecarError } from '../lib/errors.ts';

export function notFound(): SidecarError {
  return new SidecarError(404, 'not_found', 'There is no such file or folder.');
}

export function noParent(): SidecarError {
  return new SidecarError(409, 'no_parent', 'The folder to hold this does not exist.');
}

export function isAFolder(): SidecarError {
  const allow = 'OPTIONS, PROPFIND, DELETE, MOVE, COPY, PROPPATCH';
  return new SidecarError(405, 'is_folder', 'This is a folder, not a file.', { headers: { allow } });
}

export function nameTaken(): SidecarError {
  return new SidecarError(405, 'exists', 'That name is taken.', { headers: { allow: 'OPTIONS, PROPFIND' } });
}

export function locked(): SidecarError {
  return new SidecarError(423, 'locked', 'The file or folder is locked.');
}

/** Thrown by a backend that has changed nothing, but would succeed if the destination were moved away first. */
export function cannotReplace(): SidecarError {
  return new SidecarError(409, 'cannot_replace', 'The file server cannot replace a file of this name in one step.');
}

export function storeFull(): SidecarError {
  return new SidecarError(507, 'store_full', 'The file server has no room for this.');
}

export function storeRefused(): SidecarError {
  return new SidecarError(403, 'store_refused', 'The file server does not allow this.');
}

/** Reports a failure of the store as 503, because peers take 401, 403 and 404 to mean that the share has ended. */
export function unavailable(detail: string): SidecarError {
  return new SidecarError(503, 'store_unavailable', 'The file server is not available at the moment.', { detail });
}

export function wrongSize(size: number): SidecarError {
  return new SidecarError(400, 'wrong_size', `The file is not ${size} bytes long.`);
}

export function cancelled(): SidecarError {
  return new SidecarError(499, 'cancelled', 'The request was cancelled.');
}

/** Whether the error leaves open what the store did, as a lost answer or a server error does. */
export function isUnanswered(error: unknown): boolean {
  return !(error instanceof SidecarError) || error.status === 503 || error.status === 499;
}

export interface Failure {
  /** Undefined where the server named something outside the file system. */
  readonly path?: SafePath;
  readonly status: number;
}

/** A removal, copy or move that failed for some members. WebDAV lists them all. Other entry points show the first. */
export class PartialFailure extends SidecarError {
  readonly failures: readonly Failure[];

  constructor(first: SidecarError, failures: readonly Failure[]) {
    super(first.status, first.code, first.message);
    this.failures = failures;
  }
}

/** Rewrites the paths in a `PartialFailure` for a wrapper's caller. Any other error is returned as it is. */
export function withFailurePaths(error: unknown, rewrite: (path: SafePath) => SafePath | undefined): unknown {
  if (!(error instanceof PartialFailure)) return error;
  return new PartialFailure(
    error,
    error.failures.map(({ path, status }) => ({ path: path && rewrite(path), status })),
  );
}
