import { contentTypeOf, deriveEtag, normaliseEtag } from '../../dav/entry.ts';
import { writeHttpDate } from '../../dav/http-date.ts';
import { joinPaths, pathToText, ROOT, type SafePath, slicePath } from '../../dav/path.ts';
import { davElement } from '../../dav/xml.ts';
import { SidecarError } from '../../lib/errors.ts';
import { extend } from '../../lib/extend.ts';
import { cannotReplace, notFound, PartialFailure } from '../errors.ts';
import type {
  ChangeOptions,
  Entry,
  FileSystem,
  StatOptions,
  TransferOptions,
  WriteOptions,
  Written,
} from '../file-system.ts';
import { DavClient } from './client.ts';
import { download } from './download.ts';
import { toEntry } from './entries.ts';
import { destinationHeader, isDestination, mayBeMisread } from './hazards.ts';
import { changeRequest, sendLock, sendUnlock } from './locks.ts';
import { copyPiecewise, empty, movePiecewise, type RecordMove } from './piecewise.ts';
import { sendProppatch } from './properties.ts';
import type { Quirks } from './quirks.ts';
import type { DavRequest, DavTransport } from './transport.ts';

/**
 * Dates an overwrite a second after the old file, since an ETag that is made of time and size would otherwise miss a
 * second write in the same second. nginx takes a file's mtime from the `Date` header.
 */
function dateFor({ replaces: old, modified }: WriteOptions): { date?: string } {
  if (!old && modified !== undefined) return { date: writeHttpDate(modified) };
  if (old?.modified === undefined || old.etag !== deriveEtag(old.modified, old.size)) return {};
  return old.modified + 1000 > Date.now() ? { date: writeHttpDate(old.modified + 1000) } : {};
}

/** Whether a new file is sure to get the time that is asked for. Some disks keep none before 1980 or after 2038. */
function isDatedByHeader({ datesByHeader }: Quirks, { replaces, modified = 0 }: WriteOptions): boolean {
  return datesByHeader === true && !replaces && modified > Date.UTC(1981) && modified < Date.UTC(2038);
}

const unrecorded: RecordMove = (_, work) => work(async () => {});

/** A tree on a WebDAV server: a space in the store, or a share on a peer. */
export function davFileSystem(transport: DavTransport, recordMove: RecordMove = unrecorded): FileSystem {
  const client = new DavClient(transport);
  let claimsLocks: boolean | undefined;

  async function stat(path: SafePath, options?: StatOptions): Promise<Entry | undefined> {
    const response = await client.find(path, options);
    return response && toEntry(response, path.at(-1) ?? '', options?.properties);
  }

  function look(path: SafePath, { isFolder, by }: ChangeOptions): Promise<Entry | undefined> {
    return stat(path, { isFolder, audience: by?.share?.id });
  }

  /** Builds the request for a change to an existing path. It asks the server first only if the options need that. */
  async function prepare(method: string, path: SafePath, options: ChangeOptions): Promise<DavRequest> {
    let { isFolder } = options;
    if (isFolder === undefined || options.beforeCommit) {
      const current = await look(path, options);
      if (!current) throw notFound();
      await options.beforeCommit?.(current);
      isFolder = current.isFolder;
    }
    return changeRequest(client, method, path, isFolder, options);
  }

  /**
   * Returns the quirks for a COPY or MOVE to `to`. If the probe fails, the request still goes ahead with a name that
   * needs no encoding, or on a store that forbids probing, with any name that cannot lead to another path.
   */
  async function quirksFor(to: SafePath): Promise<Quirks> {
    if (!transport.probe) return transport.quirks;
    try {
      return await transport.probe(slicePath(to, 0, -1));
    } catch (error) {
      const isKnown = transport.quirks.unsafeInDestination !== undefined;
      const path = joinPaths(transport.base, to);
      const allowsNoProbe = error instanceof SidecarError && error.status < 500;
      const isPlain = allowsNoProbe ? !path.some(mayBeMisread) : /^[\w./-]*$/.test(pathToText(path));
      if (isKnown || isPlain) return transport.quirks;
      throw error;
    }
  }

  async function transfer(method: string, from: SafePath, to: SafePath, options: TransferOptions): Promise<Written> {
    const quirks = await quirksFor(to);
    const request = await prepare(method, from, options);
    const isFolder = request.isFolder === true;
    // nginx copies a folder only with its members.
    if (method === 'COPY' && isFolder && options.shallow) {
      await client.change({ ...request, method: 'MKCOL', path: to });
      return { created: true, isFolder };
    }
    const cannotCopy = method === 'COPY' && (isFolder ? quirks.noFolderCopy : quirks.noFileCopy);
    if (cannotCopy || !isDestination(transport.base, to, quirks)) {
      if (await look(to, { by: options.by }))
        throw options.overwrite === false ? transport.refusal(412) : cannotReplace();
      if (method === 'COPY') await copyPiecewise(files, from, to, options);
      else await recordMove({ from, to, isFolder }, (onCopied) => movePiecewise(files, from, to, options, onCopied));
      return { created: true, isFolder };
    }
    const destination = destinationHeader(transport.urlOf(to, isFolder), quirks);
    const headers = { ...request.headers, destination, overwrite: options.overwrite === false ? 'F' : 'T' };
    return { created: (await client.change({ ...request, headers })).status === 201, isFolder };
  }

  async function remove(path: SafePath, options: ChangeOptions = {}): Promise<void> {
    const request = await prepare('DELETE', path, options);
    const { deletesOnlyEmpty } = transport.quirks;
    if (request.isFolder && deletesOnlyEmpty) await empty(files, path, options);
    try {
      await client.change(request);
    } catch (error) {
      const mayBeQuirk = request.isFolder && deletesOnlyEmpty === undefined && !(error instanceof PartialFailure);
      const quirks = mayBeQuirk ? await transport.probe?.(slicePath(path, 0, -1)).catch(() => undefined) : undefined;
      if (!quirks?.deletesOnlyEmpty) throw error;
      await empty(files, path, options);
      await client.change(request);
    }
  }

  const files: FileSystem = {
    remove,
    stat,
    read: (path, options) => download(client, path, options),
    move: (from, to, options = {}) => transfer('MOVE', from, to, options),
    copy: (from, to, options = {}) => transfer('COPY', from, to, options),

    async *list(path, options) {
      for await (const batch of client.members(path, options)) {
        yield batch.map(({ name, response }) => toEntry(response, name ?? path.at(-1) ?? '', options?.properties));
      }
    },

    async write(path, content, options = {}) {
      const { beforeCommit, modified, cancel } = options;
      const request = await changeRequest(client, 'PUT', path, false, options);
      const headers = {
        'content-type': contentTypeOf(path.at(-1) ?? ''),
        ...request.headers,
        ...(transport.quirks.takesDate && dateFor(options)),
        ...(options.overwrite === false && { 'if-none-match': '*' }),
        ...(modified !== undefined && { 'x-oc-mtime': String(Math.floor(modified / 1000)) }),
      };
      const answer = await transport.put(extend(request, { headers, cancel }), content, async () => {
        await beforeCommit?.(options.conditional ? await look(path, options) : undefined);
      });
      const { etag, 'x-oc-mtime': mtime } = client.expectDone(answer).headers;
      const created = answer.status === 201;
      if (created && content.size !== undefined && isDatedByHeader(transport.quirks, options))
        return { created, isFolder: false, etag: deriveEtag(modified, content.size), keptModified: true };
      return {
        created,
        isFolder: false,
        etag: typeof etag === 'string' && !transport.quirks.etagsDiffer ? normaliseEtag(etag) : undefined,
        keptModified: mtime === 'accepted',
      };
    },

    async makeFolder(path, options = {}) {
      await options.beforeCommit?.(await look(path, options));
      await client.change(await changeRequest(client, 'MKCOL', path, true, options));
    },

    async setProperties(path, changes, options = {}) {
      return sendProppatch(client, await prepare('PROPPATCH', path, options), changes);
    },

    async setModified(path, modified, options = {}) {
      const request = await prepare('PROPPATCH', path, options);
      if (!transport.quirks.setsModified) return false;
      const property = davElement('lastmodified', String(Math.floor(modified / 1000)));
      const statuses = await sendProppatch(client, request, [{ action: 'set', property }]);
      return statuses.every(({ status }) => status < 300);
    },

    async supportsLocks() {
      if (claimsLocks !== undefined) return claimsLocks;
      const reply = await transport.send({ method: 'OPTIONS', path: ROOT, isFolder: true });
      reply.discard();
      const claims = /(?:^|,)\s*2\s*(?:,|$)/.test(String(reply.headers.dav));
      if (reply.status < 300) claimsLocks = claims;
      return claims;
    },

    async lock(path, wanted, options = {}) {
      const current = await look(path, options);
      await options.beforeCommit?.(current);
      const isFolder = current?.isFolder ?? false;
      const lock = await sendLock(client, await changeRequest(client, 'LOCK', path, isFolder, options), wanted);
      return { lock, created: wanted.info !== undefined && !current, isFolder };
    },

    async unlock(path, token, options = {}) {
      await sendUnlock(client, await prepare('UNLOCK', path, options), token);
    },
  };
  return files;
}
