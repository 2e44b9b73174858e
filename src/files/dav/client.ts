import { pathOfHref } from '../../dav/href.ts';
import { type Listed, readListing } from '../../dav/listing.ts';
import { createShortReader } from '../../dav/multistatus-reader.ts';
import { joinPaths, pathBelow, type SafePath, slicePath } from '../../dav/path.ts';
import type { DavResponse } from '../../dav/response.ts';
import { davElement, XML_CONTENT_TYPE } from '../../dav/xml.ts';
import { SidecarError } from '../../lib/errors.ts';
import { notFound, PartialFailure } from '../errors.ts';
import type { ListOptions, StatOptions } from '../file-system.ts';
import { wholeXml, xmlChunks } from './decode.ts';
import { isFolderIn, queryFor } from './entries.ts';
import type { DavAnswer, DavReply, DavRequest, DavTransport } from './transport.ts';

export const MAX_SHORT_REPLY_BYTES = 1024 * 1024;
/** A listing may keep us waiting, in all, this many times as long as a short reply. */
const LISTING_PATIENCE = 5;
/** What most disks take. */
const MAX_NAME_BYTES = 255;

const DEPTHS = {
  0: { depth: '0', 'content-type': XML_CONTENT_TYPE },
  1: { depth: '1', 'content-type': XML_CONTENT_TYPE },
};
const DONE = [200, 201, 204];
const REDIRECTS = [301, 302, 303, 307, 308];
const MISSING = [404, 410];
/** What servers say of a path that leads through a file, or that their own rules forbid. */
const REFUSED = [400, 403, 405, 409, 414, 431];
const HEADER_OF_PROPERTY = { getcontentlength: 'content-length', getlastmodified: 'last-modified', getetag: 'etag' };

/** One for all servers. It matches a reply's markup exactly, so what it learns from one cannot mislead it on another. */
const readShort = createShortReader();

/** Only the last segment, since the rest of the server's URL is not for the user. */
function lastNameOf(href: string): string {
  const name = href.split('/').findLast((segment) => segment !== '') ?? '';
  try {
    return decodeURIComponent(name);
  } catch {
    return name;
  }
}

/** The WebDAV exchanges with one tree, on the store or on a peer. */
export class DavClient {
  readonly transport: DavTransport;

  constructor(transport: DavTransport) {
    this.transport = transport;
  }

  /** PROPFIND at Depth 0. Undefined if nothing is there. */
  async find(path: SafePath, options: StatOptions = {}): Promise<DavResponse | undefined> {
    if (this.transport.quirks.noPropfind) return this.#findByHead(path, options);
    const reply = await this.#propfind(path, 0, options);
    if (reply.status !== 207) {
      // Only a single file can be shared without PROPFIND. Below a folder, it is a maintenance page that answers so.
      const mayBeFile = path.length === 0 && !this.transport.quirks.refusesMissing;
      const unknownMethod = mayBeFile && [405, 501].includes(reply.status);
      return unknownMethod ? this.#findByHead(path, options) : this.#requireMissing(path, reply, options);
    }
    // The first, whatever its href: for a single file, Reva adds the file's name and may leave out its own prefix.
    const [response] = await this.responsesOf(reply);
    if (response?.status === 404) return undefined;
    if (!response?.propstats.some(({ status }) => status === 200)) {
      throw this.transport.badReply('its multistatus describes nothing');
    }
    return response;
  }

  /** PROPFIND at Depth 1, in batches. The resource itself comes first, and once. 404 if nothing is there. */
  async *members(path: SafePath, options: ListOptions = {}): AsyncGenerator<Listed[]> {
    const { base, timeoutMs, quirks } = this.transport;
    const reply = await this.#propfind(path, 1, options);
    if (reply.status !== 207) {
      await this.#requireMissing(path, reply, options);
      throw notFound();
    }
    const body = xmlChunks(reply, reply.chunks(timeoutMs * LISTING_PATIENCE));
    const onUnsafe = (href: string): void => options.onUnsafe?.(lastNameOf(href));
    let started = false;
    try {
      for await (const batch of readListing(body, joinPaths(base, path), onUnsafe, quirks.rawHrefs)) {
        const members = batch.filter(({ name }) => name !== undefined);
        if (!started) {
          const response = batch.find(({ name }) => name === undefined)?.response ?? (await this.find(path, options));
          if (!response) throw notFound();
          if (!isFolderIn(response)) return yield [{ name: undefined, response }];
          members.unshift({ name: undefined, response });
          started = true;
        }
        yield members;
      }
    } catch (error) {
      throw this.#ownError(error);
    }
    if (!started) throw this.transport.badReply('its listing describes nothing');
  }

  /** Sends a request that changes something, and throws unless all of it was done. */
  async change(request: DavRequest): Promise<DavAnswer> {
    const reply = await this.transport.send(request);
    if (reply.status !== 207) return this.expectDone(reply);
    const failures = (await this.responsesOf(reply))
      .map(({ href, status = 424 }) => ({ path: this.pathOf(href), status }))
      .filter(({ status }) => status >= 300);
    if (failures[0]) throw new PartialFailure(this.transport.refusal(failures[0].status), failures);
    return reply;
  }

  /** Drops the body of an answer, and throws unless the server did what it was asked. */
  expectDone(answer: DavAnswer): DavAnswer {
    answer.discard();
    if (!DONE.includes(answer.status)) throw this.transport.refusal(answer.status, answer.headers);
    return answer;
  }

  /** The responses of a short multistatus. */
  async responsesOf(reply: DavReply): Promise<DavResponse[]> {
    try {
      const body = await reply.whole(MAX_SHORT_REPLY_BYTES, this.transport.timeoutMs);
      const xml = wholeXml(reply, body, MAX_SHORT_REPLY_BYTES);
      return readShort(xml === body ? body : await xml);
    } catch (error) {
      throw this.#ownError(error);
    }
  }

  /** The path that one of the server's hrefs names, if it is safe and inside the tree. */
  pathOf(href: string): SafePath | undefined {
    const path = pathOfHref(href);
    return path && pathBelow(this.transport.base, path);
  }

  /** Any reply but a 207 has had its body dropped. */
  async #propfind(path: SafePath, depth: 0 | 1, options: StatOptions): Promise<DavReply> {
    const { isFolder, cancel, audience } = options;
    const body = queryFor(options.properties, depth);
    const { slashMatters, refusesMissing } = this.transport.quirks;
    const headers = DEPTHS[depth];
    const request = { method: 'PROPFIND', path, isFolder, headers, body, cancel, audience, tentative: refusesMissing };
    let reply = await this.transport.send(request);
    if (reply.status === 207) return reply;
    if (slashMatters && (isFolder || REDIRECTS.includes(reply.status))) {
      reply.discard();
      const other = await this.transport.send({ ...request, isFolder: !isFolder });
      if (reply.status === 500 && REDIRECTS.includes(other.status)) other.discard();
      else reply = other;
    }
    // XRootD answers 500 for a path that cannot exist. Any other 500 is trouble, which may pass.
    if (reply.status === 500 && refusesMissing) {
      reply.discard();
      if (await this.#cannotExist(path, options)) return Object.assign(reply, { status: 404 });
      reply = await this.transport.send({ ...request, tentative: false });
      if (REDIRECTS.includes(reply.status)) {
        reply.discard();
        reply = await this.transport.send({ ...request, isFolder: !isFolder, tentative: false });
      }
    }
    if (reply.status !== 207) reply.discard();
    return reply;
  }

  async #cannotExist(path: SafePath, { cancel, audience }: StatOptions): Promise<boolean> {
    if (path.length === 0) return false;
    if (path.some((name) => Buffer.byteLength(name) > MAX_NAME_BYTES)) return true;
    const parent = await this.find(slicePath(path, 0, -1), { cancel, audience, isFolder: true });
    return !parent || !isFolderIn(parent);
  }

  /** Returns if a failed PROPFIND shows that the path does not exist, and throws if it may. */
  async #requireMissing(path: SafePath, { status, headers }: DavAnswer, options: StatOptions): Promise<undefined> {
    const { quirks, refusal, badReply } = this.transport;
    if (MISSING.includes(status)) return;
    if (!quirks.refusesMissing) throw refusal(status, headers);
    if (!REFUSED.includes(status)) throw badReply(`PROPFIND was answered with ${status}`);
    if (path.length === 0) throw badReply(`the home is refused (${status})`);
    for (let length = 0; length < path.length; length++) {
      const reply = await this.#propfind(slicePath(path, 0, length), 0, { isFolder: true, audience: options.audience });
      if (MISSING.includes(reply.status)) return;
      if (reply.status !== 207) throw length === 0 ? badReply(`the home is refused (${reply.status})`) : refusal(403);
      const [response] = await this.responsesOf(reply);
      if (!response || !isFolderIn(response)) return;
    }
    if (status === 403) throw refusal(403);
  }

  async #findByHead(path: SafePath, { cancel, audience }: StatOptions): Promise<DavResponse | undefined> {
    const reply = await this.transport.send({ method: 'HEAD', path, cancel, audience });
    const { status, headers } = reply;
    reply.discard();
    if (MISSING.includes(status)) return undefined;
    if (status !== 200) throw this.transport.refusal(status, headers);
    const properties = Object.entries(HEADER_OF_PROPERTY).flatMap(([property, header]) => {
      const value = headers[header];
      return typeof value === 'string' ? [davElement(property, value)] : [];
    });
    return { href: '', propstats: [{ status: 200, properties: [davElement('resourcetype'), ...properties] }] };
  }

  #ownError(error: unknown): unknown {
    const unreadable = error instanceof SidecarError && error.code === 'bad_multistatus';
    return unreadable ? this.transport.badReply(`its multistatus cannot be read: ${error.details.detail}`) : error;
  }
}
