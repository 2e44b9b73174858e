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
  on(listener: FileListener): void;
  /** Waits for each listener in turn. The write has happened, so a listener's failure is only logged. */
  raise(event: FileEvent): Promise<void>;
}

export function createFileEvents(log: Logger): FileEvents {
  const listeners: FileListener[] = [];
  return {
    on: (listener) => void listeners.push(listener),
    async raise(event) {
      for (const listener of listeners) {
        try {
          await listener(event);
        } catch (error) {
          log.error({ err: error, action: event.action }, 'a change to a file could not be recorded');
        }
      }
    },
  };
}
