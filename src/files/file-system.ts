import type { EventEmitter } from 'node:events';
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
 * The one interface through which all code reaches files. Paths are relative to its root, which may be a single file.
 * Every refusal is a `SidecarError` with the matching WebDAV status: see `errors.ts`.
 *
 * A backend (`DavFileSystem`, `LocalFileSystem`) does what it is told, and leaves the checks to its caller. A wrapper
 * is a file system that adds one rule to another. The refusals listed below are guaranteed by `safeWrites` and by every
 * wrapper around it, but not by a bare backend.
 *
 * A file system is a plain object, so a wrapper spreads the inner one and replaces only the methods that it changes.
 */
export interface FileSystem {
  /** Undefined if nothing is there. */
  stat(path: SafePath, options?: StatOptions): Promise<Entry | undefined>;
  /**
   * Yields entries in batches. The first entry is `path` itself, followed by a folder's members. 404 if nothing is
   * there.
   */
  list(path: SafePath, options?: ListOptions): AsyncIterable<Entry[]>;
  /** Reads one version of a file, never a mix of two. 404 if nothing is there, 405 for a folder. */
  read(path: SafePath, options?: ReadOptions): Promise<Download>;
  /** If it fails, the old file stays whole. 405 for a folder, 409 without a parent. */
  write(path: SafePath, content: Content, options?: WriteOptions): Promise<Written>;
  /** 405 if the name is taken, 409 without a parent. */
  makeFolder(path: SafePath, options?: ChangeOptions): Promise<void>;
  /** Removes a file, or a folder with all that is in it. 404 if nothing is there. */
  remove(path: SafePath, options?: ChangeOptions): Promise<void>;
  /** 404 without a source, 409 without a parent, 403 if one path holds the other. */
  move(from: SafePath, to: SafePath, options?: TransferOptions): Promise<Written>;
  /** Refuses as `move` does. */
  copy(from: SafePath, to: SafePath, options?: TransferOptions): Promise<Written>;
  /**
   * Makes all of the changes or none. Returns each property's status, which is 403 where properties cannot be stored.
   */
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
  /** The requested properties that the entry has, except `lockdiscovery`. They never contain the server's URLs. */
  readonly properties?: readonly XmlElement[];
  /** The locks that cover it, where `lockdiscovery` or all properties were asked for and locks are supported. */
  readonly locks?: readonly Lock[];
}

/**
 * What cancels an operation: an `AbortSignal`, or the closing of a client's response, which saves an `AbortController`.
 */
export type Cancel = AbortSignal | (EventEmitter & Pick<Writable, 'destroyed'>);

export interface StatOptions {
  /** The caller's guess whether the path is a folder. A right guess saves a request. */
  readonly isFolder?: boolean;
  /** If nothing is there, the caller asks about the parent next. A share then need not check that its root exists. */
  readonly asksParentNext?: boolean;
  /** Properties beyond the fields of `Entry`. Callers reuse the object, so it can key a `WeakMap`. */
  readonly properties?: Propfind;
  /** The id of the share that asks. Connections are kept apart by it, so a stray reply cannot reach another share. */
  readonly audience?: string;
  readonly cancel?: Cancel;
}

export interface ListOptions extends StatOptions {
  /** Called for each member that is left out because its name cannot be part of a `SafePath`. */
  readonly onUnsafe?: (name: string) => void;
}

export interface ReadOptions {
  /** A `Range` header. A file system may ignore it and give the whole file. */
  readonly range?: string;
  /** The version that the caller has already. A file system may answer 304 if it is current, but need not. */
  readonly unless?: { readonly 'if-none-match'?: string; readonly 'if-modified-since'?: string };
  /** No body is wanted, as for HEAD. */
  readonly headOnly?: boolean;
  /** As in `StatOptions`. */
  readonly audience?: string;
  readonly cancel?: Cancel;
}

/** A download's bytes. `sendTo` and `chunks` throw if the body is cut short. `discard` may be called at any time. */
export interface Body {
  /** Writes at the sink's pace, and ends it. On a failure the sink is left for the caller to destroy. */
  sendTo(sink: Writable): Promise<void> | undefined;
  chunks(): AsyncIterable<Buffer>;
  discard(): void;
}

export interface Download {
  /** 200 is the whole file, 206 a part, 304 unchanged since `unless`, and 416 a range outside the file. */
  readonly status: 200 | 206 | 304 | 416;
  readonly etag?: string;
  readonly modified?: number;
  /** The length of the body, where known. */
  readonly length?: number;
  /** For 206 and 416, as in the `Content-Range` header. */
  readonly contentRange?: string;
  /** The `Content-Type` of a body with several ranges, which names the boundary between them. */
  readonly multipartType?: string;
  readonly body: Body;
}

export interface Content {
  /** A file system never destroys this stream, so that a refusal can still be sent to the client. */
  readonly body: Readable;
  /** If given, a body of another length is refused. */
  readonly size?: number;
  /** Nobody else keeps the body's chunks, so their memory may be freed as soon as they have been sent. */
  readonly isDisposable?: boolean;
}

/** Who makes a change. */
export interface Actor {
  /** The local user, or the owner of the share. */
  readonly user: string;
  /** Set where a copy or a mirror fetches a received share for the user. */
  readonly isCopyJob?: boolean;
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

/** One list of an `If` header, reduced to its lock tokens. It holds if all its conditions do. */
export interface LockCondition {
  /** Undefined for the path that the request names. */
  readonly path?: SafePath;
  readonly conditions: readonly IfCondition[];
}

export interface ChangeOptions {
  readonly by?: Actor;
  /**
   * The lock tokens that the client submits. 412 if lists are given and none holds, and 423 if a needed token is
   * missing.
   */
  readonly locks?: readonly LockCondition[];
  /**
   * The request's `If-Match` and similar headers, already checked. They are also sent to a peer, which may see a race.
   */
  readonly conditionHeaders?: Readonly<Record<string, string>>;
  /** Whether the path (for a move or copy, the source) is a folder, where the caller knows. */
  readonly isFolder?: boolean;
  /**
   * A last check, which runs after the client's body has arrived and before anything visible changes. No other change
   * to the path can complete meanwhile. If it throws, nothing changes. `current` is the entry at the path, or the
   * source of a move or copy.
   */
  readonly beforeCommit?: (current: Entry | undefined) => Promise<void>;
  readonly cancel?: Cancel;
}

export interface ReplaceOptions extends ChangeOptions {
  /**
   * Returns where to keep the entry that is about to be replaced: a free name in an existing folder. If it cannot be
   * kept there, the write fails.
   */
  readonly keepAs?: (old: Entry) => Promise<SafePath | undefined>;
}

export interface WriteOptions extends ReplaceOptions {
  /** If false, the write fails with 412 when the file exists. */
  readonly overwrite?: boolean;
  /** The modification time to keep. */
  readonly modified?: number;
  /**
   * The request has conditions, so `beforeCommit` must be given the current entry even if the write does not need it.
   */
  readonly conditional?: boolean;
  /** Whether another change may have put a file under a name that was free when the write began. */
  readonly mayBeTaken?: () => Promise<boolean>;
  /** When the caller last found nothing at the path, by `performance.now()`. If that was just now, it saves a request. */
  readonly foundFreeAt?: number;
  /** The file that the caller expects this to replace. */
  readonly replaces?: Entry;
}

export interface TransferOptions extends ReplaceOptions {
  /** If false, the operation fails with 412 when the destination exists. */
  readonly overwrite?: boolean;
  /** Copies a folder without its members. */
  readonly shallow?: boolean;
  /** Called for each file that has been streamed from one mount to another. */
  readonly onStreamed?: (bytes: number) => void;
}

export interface Written {
  /** False if something was replaced. */
  readonly created: boolean;
  readonly isFolder: boolean;
  readonly etag?: string;
  /** Whether `WriteOptions.modified` was kept. */
  readonly keptModified?: boolean;
  /** The path from `keepAs` at which the replaced entry was kept. */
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
  /** The seconds left. Undefined if the lock never expires. */
  readonly seconds?: number;
  /**
   * How many folders above the entry the lock is set. It is a count, so that it cannot reveal a path outside a share.
   */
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
