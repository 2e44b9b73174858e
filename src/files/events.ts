import type { SafePath } from '../dav/path.ts';
import type { Logger } from '../lib/log.ts';
import type { Actor } from './file-system.ts';
import type { Location } from './location.ts';

/** Who changed which location, and how. */
export interface FileEvent {
  /** `wrote` is for a file and `made` for a folder. `annotated` means that only properties or a time changed. */
  readonly action: 'wrote' | 'made' | 'removed' | 'moved' | 'copied' | 'annotated';
  /** For a move or copy, the destination. */
  readonly location: Location;
  /** The source of a move or copy. */
  readonly from?: Location;
  /** Unknown on pass-through. */
  readonly isFolder?: boolean;
  /** A folder was copied without its members. */
  readonly shallow?: boolean;
  /** False if something was replaced. */
  readonly created?: boolean;
  /** The size and ETag of the file after the change, where known. */
  readonly size?: number;
  readonly etag?: string;
  /** The file's modification time is no later than this time or the current time, whichever is later. */
  readonly modified?: number;
  /** The size of the file that was replaced or removed, where known. */
  readonly oldSize?: number;
  /** The path, in the same space, at which the replaced or removed file has been kept. */
  readonly keptAs?: SafePath;
  readonly by?: Actor;
  /** The write failed, and the store may have done any part of it. */
  readonly incomplete?: boolean;
  /** The write came through pass-through, so none of the wrappers saw it. */
  readonly passedThrough?: boolean;
}

export type FileListener = (event: FileEvent) => unknown;

export interface FileEvents {
  /**
   * Listeners run in order. With `concurrent`, the next one does not wait for this one, so both can share a commit.
   * Returns a function that removes the listener again.
   */
  on(listener: FileListener, options?: { readonly concurrent: boolean }): () => void;
  /** Waits for every listener. The write has happened, so a listener's failure is only logged. */
  raise(event: FileEvent): Promise<void>;
}

export function createFileEvents(log: Logger): FileEvents {
  const listeners = new Set<{ listener: FileListener; concurrent?: boolean }>();
  async function tell(listener: FileListener, event: FileEvent): Promise<void> {
    try {
      await listener(event);
    } catch (error) {
      log.error({ err: error, action: event.action }, 'a change to a file could not be recorded');
    }
  }
  return {
    on(listener, options) {
      const entry = { listener, ...options };
      listeners.add(entry);
      return () => listeners.delete(entry);
    },
    async raise(event) {
      const running: Promise<void>[] = [];
      for (const { listener, concurrent } of listeners) {
        if (concurrent) running.push(tell(listener, event));
        else await tell(listener, event);
      }
      await Promise.all(running);
    },
  };
}
