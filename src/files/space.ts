import type { SafePath } from '../dav/path.ts';
import type { FileSystem } from './file-system.ts';
import type { Location } from './location.ts';

/** A project folder's id is this and its name under `spaces`. */
export const PROJECT_PREFIX = 'space:';

/** The id of all that lies below `store.url`, for a move from one home to another. No share is ever in it. */
export const WHOLE_STORE = 'store';

/** What a store does by itself, as its probes found. The wrappers make up for the rest. */
export interface Abilities {
  /** A write that breaks off changes nothing, so it can go straight to its name. */
  readonly atomicWrites: boolean;
  /** A write into a folder that is missing fails, and makes nothing. */
  readonly requiresParent?: boolean;
  /** Its own locks work as RFC 4918 says. */
  readonly locks: boolean;
  /** It keeps custom properties. */
  readonly properties: boolean;
  /** `Report.txt` and `report.txt` are one file. */
  readonly ignoresCase: boolean;
  /** A composed and a decomposed spelling of one name are one file. */
  readonly normalisesUnicode: boolean;
}

/** A tree that the configuration names, opened with the credentials that reach it. */
export interface Space {
  readonly id: string;
  /** The user on whose behalf it was opened. */
  readonly user: string;
  /** Where it lies below `store.url`. A space that only its user's own login reaches starts with its id instead. */
  readonly root: SafePath;
  /** Rooted at the space, with no rule added: it shows hidden names, and overwrites as the store does. */
  readonly backend: FileSystem;
  /**
   * Probes where need be, with hidden files in the root or else in `folder`. Only a call with a folder, before a write,
   * insists on a recent probe. What no probe has proven gets the safe answer.
   */
  abilities(folder?: SafePath): Promise<Abilities>;
  /** The same text for all the spellings that the store is known to take for one name. It never probes. */
  fold(name: string): string;
}

export interface Spaces {
  /** The id of the user's home: `home:NAME`, or `home` where `store.home` has no `{user}`. 400 for an unusable name. */
  homeOf(user: string): string;
  /** Cheap, and touches no store. 503 for a space that the configuration no longer has. */
  open(id: string, user: string): Space;
  /**
   * Every location that a path below `store.url` is or holds, as `login` sees the store on pass-through. A path above
   * the homes holds them all, which is `everything`.
   */
  locate(storePath: SafePath, login: string | undefined): Location[] | 'everything';
}
