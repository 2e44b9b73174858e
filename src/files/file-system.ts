import type { Readable, Writable } from 'node:stream';
import type { Facts } from '../dav/entry.ts';
import type { IfCondition } from '../dav/if-header.ts';
import type { Lockinfo } from '../dav/lockinfo.ts';
import type { SafePath } from '../dav/path.ts';
import type { Access } from '../dav/permissions.ts';
import type { Propfind } from '../dav/propfind.ts';
import type { PropertyChange } from '../dav/proppatch.ts';
import type { XmlElement, XmlName } from '../dav/xml.ts';

/**
 * The only way to files. Paths are below its root, which may be a single file. Every refusal is a `SidecarError` with
 * the status that WebDAV has for it: see `errors.ts`.
 *
 * A backend (`DavFileSystem`, `LocalFileSystem`) does what it is told, and trusts its caller to have looked first. A
 * wrapper is a file system that adds one rule to another. The refusals named here hold from `safeWrites` outwards.
 * Each is a plain object, so a wrapper spreads the one inside it and replaces only the methods that its rule is about.
 */
export interface FileSystem {
  /** Undefined if nothing is there. */
  stat(path: SafePath, options?: StatOptions): Promise<Entry | undefined>;
  /** In batches. The very first entry is `path` itself, and a file has no others. 404 if nothing is there. */
  list(path: SafePath, options?: ListOptions): AsyncIterable<Entry[]>;
  /** One whole version of a file. 404 if nothing is there, 405 for a folder. */
  read(path: SafePath, options?: ReadOptions): Promise<Download>;
  /** If it fails, the old file stays whole. 405 for a folder, 409 without a parent. */
  write(path: SafePath, content: Content, options?: WriteOptions): Promise<Written>;
  /** 405 if the name is taken, 409 without a parent. */
  makeFolder(path: SafePath, options?: ChangeOptions): Promise<void>;
  /** A folder goes with all that is in it. 404 if nothing is there. */
  remove(path: SafePath, options?: ChangeOptions): Promise<void>;
  /** 404 without a source, 409 without a parent, 403 if one path holds the other. */
  move(from: SafePath, to: SafePath, options?: TransferOptions): Promise<Written>;
  /** Refuses as `move` does. */
  copy(from: SafePath, to: SafePath, options?: TransferOptions): Promise<Written>;
  /** Makes all of the changes or none, and gives each property's status. Where properties cannot be kept, that is 403. */
  setProperties(path: SafePath, changes: readonly PropertyChange[], options?: ChangeOptions): Promise<PropertyStatus[]>;
  /** `modified` is in milliseconds since 1970. Gives false where a time cannot be kept. */
  setModified(path: SafePath, modified: number, options?: ChangeOptions): Promise<boolean>;
  /** Whether `lock` can work at this path. */
  supportsLocks(path: SafePath): Promise<boolean>;
  /** Makes an empty file if nothing is there. Without `request.info`, refreshes the lock that `options.locks` names. */
  lock(path: SafePath, request: LockRequest, options?: ChangeOptions): Promise<Locked>;
  /** 409 if no such lock covers the path. */
  unlock(path: SafePath, token: string, options?: ChangeOptions): Promise<void>;
}

export interface Entry extends Facts {
  /** What the user may do with it. Unset means everything. */
  readonly access?: Access;
  /** Those of `StatOptions.properties` that it has, apart from `lockdiscovery`. They hold none of a server's URLs. */
  readonly properties?: readonly XmlElement[];
  /** The locks that cover it, where `lockdiscovery` or all properties were asked for and locks are supported. */
  readonly locks?: readonly Lock[];
}

/** An `AbortSignal`, or the response to a client, whose closing means the same and costs no controller. */
export type Cancel = AbortSignal | Writable;

export interface StatOptions {
  /** Only a guess, which saves a round trip when it is right. */
  readonly isFolder?: boolean;
  /** Properties beyond the fields of `Entry`. Callers reuse the object, so it can key a `WeakMap`. */
  readonly properties?: Propfind;
  /** The share that it is for. A server's stray reply on a kept connection cannot then reach another share. */
  readonly audience?: string;
  readonly cancel?: Cancel;
}

export interface ListOptions extends StatOptions {
  /** Hears of each member that is left out because no safe path can stand for its name. */
  readonly onUnsafe?: (name: string) => void;
}

export interface ReadOptions {
  /** A `Range` header. A file system may ignore it and give the whole file. */
  readonly range?: string;
  /** What the caller has already. A file system may answer 304 to save the body, and need not. */
  readonly unless?: { readonly 'if-none-match'?: string; readonly 'if-modified-since'?: string };
  /** No body is wanted, as for HEAD. */
  readonly headOnly?: boolean;
  /** As in `StatOptions`. */
  readonly audience?: string;
  readonly cancel?: Cancel;
}

/** Bytes on their way. Use `sendTo` or `chunks`, which fail rather than end early. `discard` may come at any time. */
export interface Body {
  /** Writes at the sink's pace, and ends it. On a failure the sink is left for the caller to destroy. */
  sendTo(sink: Writable): Promise<void> | undefined;
  chunks(): AsyncIterable<Buffer>;
  discard(): void;
}

export interface Download {
  /** The whole file; a part; unchanged since `unless`; a range outside the file. */
  readonly status: 200 | 206 | 304 | 416;
  readonly etag?: string;
  readonly modified?: number;
  /** Of the body, where known. */
  readonly length?: number;
  /** For 206 and 416, as in the `Content-Range` header. */
  readonly contentRange?: string;
  /** Only for a body of several ranges, where it names the boundary. */
  readonly multipartType?: string;
  readonly body: Body;
}

export interface Content {
  /** Never destroyed by a file system, so that its sender can still be told of a refusal. */
  readonly body: Readable;
  /** If given, a body of another length is refused. */
  readonly size?: number;
}

/** Who makes a change. */
export interface Actor {
  /** The local user, or the owner of the share. */
  readonly user: string;
  /** Set for the steps of a rollback. `undoes` is false where it brings a recipient's changes back again. */
  readonly rollback?: {
    readonly id: string;
    readonly shareId: string;
    readonly root: SafePath;
    readonly undoes: boolean;
  };
  /** Set where the recipient of a share acts. */
  readonly share?: { readonly id: string; readonly peer: string; readonly shareWith: string; readonly root: SafePath };
}

/** One list of an `If` header, with only its lock tokens left. It holds when all its conditions do. */
export interface LockCondition {
  /** Undefined for the path that the request names. */
  readonly path?: SafePath;
  readonly conditions: readonly IfCondition[];
}

export interface ChangeOptions {
  readonly by?: Actor;
  /** The lock tokens that the client submits. If there are any, one list must hold (412). A missing token is 423. */
  readonly locks?: readonly LockCondition[];
  /** The request's `If-Match` and the like. They have been judged; a peer's server gets them too, to settle a race. */
  readonly conditionHeaders?: Readonly<Record<string, string>>;
  /** Whether the path (for a move or copy, the source) is a folder, where the caller knows. */
  readonly isFolder?: boolean;
  /**
   * Runs once nothing more is awaited from the client and before anything visible changes, while no other change to
   * the path can complete. If it throws, nothing changes. It is given what is there now: for a move or copy, the source.
   */
  readonly beforeCommit?: (current: Entry | undefined) => Promise<void>;
  readonly cancel?: Cancel;
}

export interface ReplaceOptions extends ChangeOptions {
  /** Asked where to keep what is about to be replaced: a free name in a folder that exists. If keeping fails, so does the write. */
  readonly keepAs?: (old: Entry) => Promise<SafePath | undefined>;
}

export interface WriteOptions extends ReplaceOptions {
  /** False makes an existing file 412. */
  readonly overwrite?: boolean;
  /** The modification time to keep. */
  readonly modified?: number;
  /** `beforeCommit` needs a fresh look at what is there, even where the write itself would not. */
  readonly conditional?: boolean;
  /** Whether another change may have put a file under a name that was free when the write began. */
  readonly mayBeTaken?: () => Promise<boolean>;
  /** The file that the caller expects this to replace. */
  readonly replaces?: Entry;
}

export interface TransferOptions extends ReplaceOptions {
  /** False makes an existing destination 412. */
  readonly overwrite?: boolean;
  /** Copies a folder without its members. */
  readonly shallow?: boolean;
  /** Hears of each file that has been streamed from one mount to another. */
  readonly onStreamed?: (bytes: number) => void;
}

export interface Written {
  /** False if something was replaced. */
  readonly created: boolean;
  readonly isFolder: boolean;
  readonly etag?: string;
  /** Whether `WriteOptions.modified` was kept. */
  readonly keptModified?: boolean;
  /** Where `keepAs` had the old one put. */
  readonly keptAs?: SafePath;
}

export interface PropertyStatus extends XmlName {
  readonly status: number;
}

export interface Lock {
  /** Some servers do not show another client's token. */
  readonly token?: string;
  readonly scope: 'exclusive' | 'shared';
  readonly depth: '0' | 'infinity';
  readonly owner?: XmlElement;
  /** The seconds left; undefined for no end. */
  readonly seconds?: number;
  /** How many folders above the entry the lock is set. A count names no path, so it cannot leak one. */
  readonly levelsUp: number;
}

export interface LockRequest {
  readonly info?: Lockinfo;
  readonly depth: '0' | 'infinity';
  readonly seconds: number;
}

export interface Locked {
  readonly lock: Lock;
  readonly created: boolean;
  readonly isFolder: boolean;
}
