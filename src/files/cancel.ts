import type { Cancel } from './file-system.ts';

export function isCancelled(cancel: Cancel | undefined): boolean {
  return cancel !== undefined && ('aborted' in cancel ? cancel.aborted : cancel.destroyed);
}

/** Calls `listener` when the request is cancelled. Returns a function that removes the listener. */
export function onceCancelled(cancel: Cancel | undefined, listener: () => void): () => void {
  if (cancel && 'aborted' in cancel) {
    cancel.addEventListener('abort', listener);
    return () => cancel.removeEventListener('abort', listener);
  }
  cancel?.on('close', listener);
  return () => cancel?.off('close', listener);
}
