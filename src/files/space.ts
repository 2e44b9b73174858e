import type { SafePath } from '../dav/path.ts';
import type { SpaceOnDisk, StoreDirectory } from './disk.ts';
import type { FileSystem } from './file-system.ts';
import type { Location } from './location.ts';

/** A project folder's id is this prefix followed by its name under `spaces`. */
export const PROJECT_PREFIX = 'space:';

/** The id of the space that covers the whole store. It is used only to move files between homes, never for a share. */
export const WHOLE_STORE = 'store';

/** What a store does by itself, as its probes found. The wrappers make up for the rest. */
export interface Abilities {
  /** An interrupted write leaves the old file unchanged, so an upload needs no temporary name. */
  readonly atomicWrites: boolean;
  /** An upload or a new folder in a missing folder fails, and does not create that folder. */
  readonly requiresParent?: boolean;
  /** So does a move or copy. */
  readonly moveRequiresParent?: boolean;
  /** Its own locks work as RFC 4918 says. */
  readonly locks: boolean;
  /** It keeps custom properties. */
  readonly properties: boolean;
  /** `Report.txt` and `report.txt` are one file. */
  readonly ignoresCase: boolean;
  /** A composed and a decomposed spelling of one name are one file. */
  readonly normalisesUnicode: boolean;
  /** Whether one MOVE can lead to this path. Unset means that it can lead to any. */
  isDestination?(path: SafePath): boolean;
}

/** A tree that the configuration names, opened with the credentials that reach it. */
export interface Space {
  readonly id: string;
  /** The user on whose behalf it was opened. */
  readonly user: string;
  /**
   * Its path below `store.url`. If only its user's own login can reach the space, the path starts with the space's id.
   */
  readonly root: SafePath;
  /** Set where the space is also a folder on this machine. */
  readonly onDisk?: SpaceOnDisk;
  /**
   * The space's files without any wrapper: hidden names show, and overwrites are only as safe as the store makes them.
   */
  readonly backend: FileSystem;
  /**
   * Returns what the store can do, and probes it if need be, with hidden files in the root or else in `folder`. Pass
   * `folder` before a write: only then must the probe be recent. An ability that no probe has proven gets the safe
   * value.
   */
  abilities(folder?: SafePath): Promise<Abilities>;
  /** Maps all the spellings that the store is known to treat as one name to the same text. It never probes. */
  fold(name: string): string;
  /** Whether a file may change under a download without the backend noticing. It never probes. */
  mayWriteInPlace?(): boolean;
}

export interface Spaces {
  readonly directory?: StoreDirectory;
  /** The id of the user's home: `home:NAME`, or `home` where `store.home` has no `{user}`. 400 for an unusable name. */
  homeOf(user: string): string;
  /** Opens a space without any request to the store. Throws 503 if the configuration no longer has it. */
  open(id: string, user: string): Space;
  /**
   * Maps a pass-through path, as `login` sees the store, to the locations at or below it. Returns `everything` for a
   * path above the homes.
   */
  locate(storePath: SafePath, login: string | undefined): Location[] | 'everything';
}
