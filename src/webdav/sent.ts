import type { IncomingMessage, ServerResponse } from 'node:http';
import { pathToText, ROOT, type SafePath, slicePath } from '../dav/path.ts';
import { WRITE_METHODS } from '../dav/request.ts';
import type { Runtime } from '../db/runtime.ts';
import { findLockAlias, forgetLockAlias, saveLockAlias } from '../db/uploads/lock-aliases.ts';
import { notFound } from '../files/errors.ts';
import type { FileSystem } from '../files/file-system.ts';
import type { FolderEtags } from '../files/folder-etags/index.ts';
import type { Folder } from '../files/folder-etags/rows.ts';
import { withFolderEtags } from '../files/folder-etags/wrapper.ts';
import type { Spaces } from '../files/space.ts';
import type { RequestNote } from '../lib/request-note.ts';
import type { Peers } from '../peers/index.ts';
import type { Grant, Sharing } from '../sharing/index.ts';
import type { ShareFiles } from '../sharing/share-files/index.ts';
import type { Admitted } from '../sharing/share-files/running.ts';
import { serveDav } from './handler.ts';
import { MAX_LOCK_SECONDS } from './lock.ts';
import { type DavRequest, type LockAliases, readUrl } from './request.ts';

/** `/ocm/dav` and `/public.php/webdav`, the path that Nextcloud and ownCloud fall back to, both have two segments. */
const PREFIX_LENGTH = 2;

export type Handler = (request: IncomingMessage, response: ServerResponse, note: RequestNote) => Promise<void>;

interface SentServices extends Runtime {
  readonly store: { readonly spaces: Spaces };
  readonly folderEtags: FolderEtags;
  readonly peers: Pick<Peers, 'recall'>;
  readonly sharing: Pick<Sharing, 'sent'>;
  readonly shareFiles: ShareFiles;
}

interface Opened {
  readonly root: Folder;
  readonly files: FileSystem;
  readonly lockAliases: LockAliases;
}

function lockAliasesOf({ db, masterKey }: Runtime, shareId: string): LockAliases {
  const keyOf = (path: SafePath, alias: string): string =>
    masterKey.hash(JSON.stringify(['lock', shareId, pathToText(path), alias]));
  return {
    resolve: (path, alias) => findLockAlias(db.sql, keyOf(path, alias)),
    forget: (path, alias) => forgetLockAlias(db.sql, keyOf(path, alias)),
    remember: (path, alias, token) =>
      saveLockAlias(db.sql, { alias: keyOf(path, alias), token, expiresAt: Date.now() + MAX_LOCK_SECONDS * 1000 }),
  };
}

/** The root of a single-file share is the file, which some peers ask for by its name. */
function withoutFileName({ isFolder, name, location }: Grant, path: SafePath): SafePath {
  return !isFolder && path.length === 1 && (path[0] === name || path[0] === location.path.at(-1)) ? ROOT : path;
}

/**
 * Seafile leaves out `Depth` when it wants a folder's members. By default that means the whole tree, which we refuse.
 */
async function addDepth({ peers }: SentServices, { peer }: Grant, request: IncomingMessage): Promise<void> {
  const known = await peers.recall({ host: peer }).catch(() => undefined);
  if (known?.dialect.omitsDepth) request.headers.depth = '1';
}

class AdmittedRequest implements Admitted {
  readonly shareId: string;
  readonly peer: string;
  readonly writes: boolean;
  readonly #response: ServerResponse;
  readonly #note: RequestNote;

  constructor({ id, peer, writable }: Grant, response: ServerResponse, note: RequestNote) {
    this.shareId = id;
    this.peer = peer;
    this.writes = writable && WRITE_METHODS.includes(response.req.method ?? '');
    this.#response = response;
    this.#note = note;
  }

  progress(): number | undefined {
    const { req: request, writableLength } = this.#response;
    const waitsForClient = writableLength > 0 || (!request.complete && request.readableLength === 0);
    return waitsForClient ? request.socket.bytesRead + request.socket.bytesWritten : undefined;
  }

  cut(reason: Error): void {
    this.#note.error = reason;
    this.#response.destroy();
  }
}

/** Serves the shares that we sent over WebDAV. The credential selects the share, so its key in the URL is optional. */
export function sentSharesHandler(services: SentServices): Handler {
  const { settings, store, folderEtags, sharing, shareFiles } = services;
  const opened = new WeakMap<Grant, Opened>();

  function open(grant: Grant): Opened {
    const root = { space: store.spaces.open(grant.location.space, grant.user), path: grant.location.path };
    const files = grant.isFolder ? withFolderEtags(shareFiles.open(grant), folderEtags, root) : shareFiles.open(grant);
    const share = { root, files, lockAliases: lockAliasesOf(services, grant.id) };
    opened.set(grant, share);
    return share;
  }

  function requestIn(grant: Grant, request: IncomingMessage, response: ServerResponse): DavRequest {
    const { root, files, lockAliases } = opened.get(grant) ?? open(grant);
    const { name, writable, key } = grant;

    const url = readUrl(request);
    if (url.length < PREFIX_LENGTH) throw notFound();
    const hasKey = url[PREFIX_LENGTH] === key;
    const base = slicePath(url, 0, hasKey ? PREFIX_LENGTH + 1 : PREFIX_LENGTH);
    const path = withoutFileName(grant, slicePath(url, base.length));
    const resolve = (below: SafePath): SafePath =>
      withoutFileName(grant, !hasKey && below[0] === key ? slicePath(below, 1) : below);

    if (grant.isFolder) folderEtags.watch(root);
    const { publicUrl } = settings.current;
    return { request, response, publicUrl, files, writable, name, url, base, path, resolve, lockAliases };
  }

  return async (request, response, note) => {
    const authorised = sharing.sent.authorise(request.headers.authorization, note);
    let grant = authorised instanceof Promise ? await authorised : authorised;
    const place = shareFiles.running.add(new AdmittedRequest(grant, response, note));
    try {
      // If the request had to wait for a connection, check the share again, since it may have changed meanwhile.
      if (place.ready) grant = await place.ready.then(() => sharing.sent.grant(grant.id));
      if (request.method === 'PROPFIND' && request.headers.depth === undefined)
        await addDepth(services, grant, request);
      await serveDav(requestIn(grant, request, response));
    } finally {
      shareFiles.running.delete(place);
    }
  };
}
