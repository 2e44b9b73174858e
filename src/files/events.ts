import type { SafePath } from '../dav/path.ts';
import type { Logger } from '../lib/log.ts';
import type { Actor } from './file-system.ts';
import type { Location } from './location.ts';

/** Who changed which location, and how. */
export interface FileEvent {
  /** `wrote` is a file and `made` a folder. `annotated` changed only properties or a time. */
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
  /** Of the file that is there now, where known. */
  readonly size?: number;
  readonly etag?: string;
  /** That file's modification time is no later than this or the present. */
  readonly modified?: number;
  /** Of the file that was replaced or removed, where known. */
  readonly oldSize?: number;
  /** Where what was replaced or removed lies now, in the same space. */
  readonly keptAs?: SafePath;
  readonly by?: Actor;
  /** The write failed, and the store may have done any part of it. */
  readonly incomplete?: boolean;
  /** A client wrote to the store's own paths, past every wrapper. */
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
