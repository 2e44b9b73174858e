import { ENTRY_PROPERTIES, entryOf } from '../dav/entry.ts';
import { type Listed, readListing } from '../dav/listing.ts';
import { createShortReader } from '../dav/multistatus-reader.ts';
import { joinPaths, type SafePath, slicePath } from '../dav/path.ts';
import { writePropfind } from '../dav/propfind.ts';
import type { DavResponse } from '../dav/response.ts';
import { XML_CONTENT_TYPE } from '../dav/xml.ts';
import type { Entry } from '../files/file-system.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Connection, StoreRequest } from './connection.ts';
import { type StoreReply, unavailable } from './exchange.ts';
import type { Names } from './names.ts';

/** A PROPFIND. `isFolder` is only a guess, which saves a round trip when it is right. */
export type Query = Pick<StoreRequest, 'user' | 'path' | 'isFolder' | 'cancel'> & { readonly body: string };

export interface Reader {
  /** Undefined if nothing is there, or the path holds a hidden name. */
  stat(user: string, path: SafePath, isFolder?: boolean): Promise<Entry | undefined>;
  /** A folder's members, without the hidden ones. Refuses with 404 if there is no such folder. */
  list(user: string, path: SafePath, options?: { signal?: AbortSignal }): AsyncIterable<Entry>;
  /** Depth 0. */
  find(query: Query): Promise<DavResponse | undefined>;
  /** Depth 1, in batches. The resource itself comes first, and once. Refuses with 404 if nothing is there. */
  members(query: Query): AsyncIterable<Listed[]>;
  /** The responses of a short multistatus, such as the answer to a write. */
  responsesOf(reply: StoreReply): Promise<DavResponse[]>;
}

export const ENTRY_QUERY = writePropfind({ kind: 'prop', names: ENTRY_PROPERTIES });
/** A listing may keep us waiting, in all, for this many times `store.timeoutSeconds`. */
const LISTING_PATIENCE = 5;
export const MAX_SHORT_REPLY_BYTES = 1024 * 1024;

const DEPTHS = {
  0: { depth: '0', 'content-type': XML_CONTENT_TYPE },
  1: { depth: '1', 'content-type': XML_CONTENT_TYPE },
};
const REDIRECTS = [301, 302, 303, 307, 308];
const MISSING = [404, 410];
/** What stores say of a path that leads through a file, or that their own rules forbid. */
const REFUSED = [400, 403, 405, 409, 414, 431];

export function notFound(): SidecarError {
  return new SidecarError(404, 'not_found', 'There is no such file or folder.');
}

export function storeRefused(): SidecarError {
  return new SidecarError(403, 'store_refused', 'The file server does not allow this.');
}

function asTrouble(error: unknown): unknown {
  const unreadable = error instanceof SidecarError && error.code === 'bad_multistatus';
  return unreadable ? unavailable(`its multistatus cannot be read: ${error.details.detail}`) : error;
}

export function createReader(connection: Connection, names: Names): Reader {
  const readShort = createShortReader();

  /** Stores disagree on the trailing slash: Apache redirects a folder without one, and refuses a file with one. */
  async function ask(query: Query, depth: 0 | 1): Promise<StoreReply> {
    const { user, path, isFolder, body, cancel } = query;
    const request = { user, method: 'PROPFIND', path, isFolder, headers: DEPTHS[depth], body, cancel };
    let reply = await connection.send(request);
    if (isFolder ? reply.status !== 207 : REDIRECTS.includes(reply.status)) {
      reply.discard();
      reply = await connection.send({ ...request, isFolder: !isFolder });
    }
    if (reply.status === 207) return reply;
    reply.discard();
    if (MISSING.includes(reply.status) || REFUSED.includes(reply.status)) return reply;
    throw unavailable(`PROPFIND was answered with ${reply.status}`);
  }

  /** Goes down from the home to learn why a path was refused. Returns if it does not exist, and throws if it may. */
  async function explainRefusal({ user, path }: Query, status: number): Promise<void> {
    const homeLength = names.home(user).length;
    for (let length = homeLength; length < path.length; length++) {
      const reply = await ask({ user, path: slicePath(path, 0, length), isFolder: true, body: ENTRY_QUERY }, 0);
      if (MISSING.includes(reply.status)) return;
      if (reply.status !== 207 && length === homeLength) throw unavailable(`the home is refused (${reply.status})`);
      if (reply.status !== 207) throw storeRefused();
      const [response] = await responsesOf(reply);
      if (!response || !entryOf(response, '').isFolder) return;
    }
    if (path.length <= homeLength) throw unavailable(`the home is refused (${status})`);
    if (status === 403) throw storeRefused();
  }

  async function open(query: Query, depth: 0 | 1): Promise<StoreReply | undefined> {
    if (query.path.some(names.isHidden)) return undefined;
    const reply = await ask(query, depth);
    if (REFUSED.includes(reply.status)) await explainRefusal(query, reply.status);
    return reply.status === 207 ? reply : undefined;
  }

  async function responsesOf(reply: StoreReply): Promise<DavResponse[]> {
    try {
      return readShort(await reply.whole(MAX_SHORT_REPLY_BYTES, connection.timeoutMs));
    } catch (error) {
      throw asTrouble(error);
    }
  }

  async function find(query: Query): Promise<DavResponse | undefined> {
    const reply = await open(query, 0);
    if (!reply) return undefined;
    const [response] = await responsesOf(reply);
    if (response?.status === 404) return undefined;
    if (!response?.propstats.length) throw unavailable('its multistatus describes nothing');
    return response;
  }

  async function* members(query: Query): AsyncGenerator<Listed[]> {
    const reply = await open(query, 1);
    if (!reply) throw notFound();
    const body = reply.chunks(connection.timeoutMs * LISTING_PATIENCE);
    let started = false;
    try {
      for await (const batch of readListing(body, joinPaths(connection.base, query.path))) {
        const shown = batch.filter(({ name }) => name !== undefined && !names.isHidden(name));
        if (!started) {
          // Nextcloud drops the first response unread, so the folder leads even where the store lists it last.
          const response = batch.find(({ name }) => name === undefined)?.response ?? (await find(query));
          if (!response) throw notFound();
          shown.unshift({ name: undefined, response });
          started = true;
        }
        yield shown;
      }
    } catch (error) {
      throw asTrouble(error);
    }
  }

  return {
    find,
    members,
    responsesOf,
    async stat(user, path, isFolder) {
      const response = await find({ user, path, isFolder, body: ENTRY_QUERY });
      return response && entryOf(response, path.at(-1) ?? '');
    },
    async *list(user, path, { signal } = {}) {
      for await (const batch of members({ user, path, isFolder: true, body: ENTRY_QUERY, cancel: signal })) {
        for (const { name, response } of batch) {
          const entry = entryOf(response, name ?? '');
          if (name !== undefined) yield entry;
          else if (!entry.isFolder) throw notFound();
        }
      }
    },
  };
}
