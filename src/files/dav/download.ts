import { normaliseEtag, parseSize } from '../../dav/entry.ts';
import { parseHttpDate } from '../../dav/http-date.ts';
import type { SafePath } from '../../dav/path.ts';
import { partFor } from '../../dav/range.ts';
import { isAFolder, notFound } from '../errors.ts';
import type { Download, Entry, ReadOptions } from '../file-system.ts';
import type { DavClient } from './client.ts';
import { toEntry } from './entries.ts';
import type { Quirks } from './quirks.ts';
import type { DavReply } from './transport.ts';

const ABOUT_A_FILE = [200, 206, 304, 416];

/** A file that changed this recently may be changing again. */
const FRESH_MS = 2000;
const MAX_TRIES = 4;

/** As Debian sets Apache up, it answers a GET of such a file with any other file that the first one names. */
function mayBeTypeMap(name: string): boolean {
  return /\.var(?:\.|$)/i.test(name);
}

function isEncoded({ headers }: DavReply): boolean {
  return (headers['content-encoding'] ?? 'identity') !== 'identity';
}

function single(value: string | string[] | undefined): string | undefined {
  return typeof value === 'string' ? value : undefined;
}

function downloadOf(reply: DavReply): Download {
  const { status, headers } = reply;
  const type = status === 206 ? single(headers['content-type']) : undefined;
  return {
    status: status as Download['status'],
    etag: normaliseEtag(single(headers.etag)),
    modified: parseHttpDate(single(headers['last-modified'])),
    // Beside chunks, a length is only a claim, and a false one would run into the client's next response.
    length: headers['transfer-encoding'] === undefined ? parseSize(single(headers['content-length'])) : undefined,
    contentRange: single(headers['content-range']),
    multipartType: type && /^multipart\/byteranges;[ -~]{1,200}$/.test(type) ? type : undefined,
    body: reply,
  };
}

/** The size of the whole file, also where the reply holds a part of it. */
function sizeOf({ status, length, contentRange }: Download): number | undefined {
  return status === 200 ? length : parseSize(contentRange?.split('/')[1]);
}

/** XRootD answers a range with no end, or one past the file's, with a `Content-Range` that cannot be. */
function sizeInImpossibleRange({ headers }: DavReply): number | undefined {
  const [, start, end, size] = /^bytes (\d+)-(-?\d+)\/(\d+)$/.exec(String(headers['content-range']))?.map(Number) ?? [];
  return start === undefined || end === undefined || (start <= end && end < Number(size)) ? undefined : size;
}

/** Whether the reply holds this very file, and not one that the server has put in its place. */
function isOf(entry: Entry, download: Download): boolean {
  if (download.etag !== undefined) return download.etag === entry.etag;
  return sizeOf(download) === entry.size && (download.modified ?? entry.modified) === entry.modified;
}

/** Whether the reply holds the version that is listed, going by all but the ETag. */
function isVersion(entry: Entry, download: Download): boolean {
  const size = sizeOf(download);
  const isSameTime =
    download.modified === undefined || entry.modified === undefined || download.modified === entry.modified;
  return isSameTime && (size === undefined || entry.size === undefined || size === entry.size);
}

/** Whether a reply from the store can be taken as it is. */
function needsNoCheck(quirks: Quirks, path: SafePath, { etag, modified }: Download): boolean {
  if (etag === undefined || quirks.etagsDiffer || path.length === 0 || path.some(mayBeTypeMap)) return false;
  // The first reply with a time shows whether the store's two ETags of one version agree.
  return modified === undefined || (quirks.etagsDiffer === false && Math.abs(Date.now() - modified) > FRESH_MS);
}

/**
 * Compares a reply with what the server lists at its path.
 * Undefined if the file has changed in between. A store that is at odds with itself in the same way twice is believed.
 */
async function checked(
  client: DavClient,
  path: SafePath,
  reply: DavReply,
  { cancel, audience }: ReadOptions,
  mismatches: Set<string>,
): Promise<Download | undefined> {
  const { transport } = client;
  const found = downloadOf(reply);
  const response = await client.find(path, { cancel, audience });
  if (!response) throw notFound();
  const entry = toEntry(response, '', undefined);
  if (entry.isFolder) throw isAFolder();
  const isNewMismatch = (): boolean =>
    mismatches.size < mismatches.add(JSON.stringify([entry, found.status, found.etag, sizeOf(found)])).size;
  if ((reply.status === 404 || reply.status === 500) && isNewMismatch()) return undefined;
  if (!ABOUT_A_FILE.includes(reply.status)) throw transport.refusal(reply.status, reply.headers);
  if (transport.quirks.servesOtherContent && path.some(mayBeTypeMap) && !isOf(entry, found))
    throw transport.refusal(403);
  // Apache may label a stored .gz file as encoded, and then its bytes are the file's own.
  if (isEncoded(reply) && reply.status !== 304 && sizeOf(found) !== entry.size) {
    throw transport.badReply('it compressed a file without being asked to');
  }
  if (!isVersion(entry, found)) return isNewMismatch() ? undefined : found;
  if (found.etag !== undefined) {
    const etagsDiffer = found.etag !== entry.etag;
    if (transport.quirks.etagsDiffer === undefined) transport.note?.({ etagsDiffer });
    else if (etagsDiffer && !transport.quirks.etagsDiffer) return isNewMismatch() ? undefined : found;
  }
  return { ...found, etag: entry.etag, modified: entry.modified ?? found.modified };
}

/**
 * One round trip for a file that comes with an ETag, and has not just changed. Otherwise the store is asked what the
 * path is: the reply may be a folder's index, which shows hidden names, or have no validators, or have the length of
 * one version and the bytes of another.
 */
export async function download(client: DavClient, path: SafePath, options: ReadOptions = {}): Promise<Download> {
  const { transport } = client;
  const { range, unless, cancel, audience } = options;
  const headers = (range === undefined ? unless : { ...unless, range }) as Record<string, string> | undefined;
  const method = options.headOnly ? 'HEAD' : 'GET';
  let mismatches: Set<string> | undefined;
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    const { quirks } = transport;
    const tentative = tries === 0 && quirks.refusesMissing;
    const reply = await transport.send({ method, path, headers, cancel, audience, tentative });
    const size = range !== undefined && reply.status === 206 ? sizeInImpossibleRange(reply) : undefined;
    if (size !== undefined) {
      reply.discard();
      const part = partFor(range, size);
      if (part === 'outside') return { status: 416, contentRange: `bytes */${size}`, body: reply };
      const exact = part && `bytes=${part.start}-${part.end - 1}`;
      return download(client, path, { ...options, range: exact === range ? undefined : exact });
    }
    if (ABOUT_A_FILE.includes(reply.status) && !isEncoded(reply)) {
      const found = downloadOf(reply);
      if (!quirks.servesOtherContent || needsNoCheck(quirks, path, found)) return found;
    }
    let found: Download | undefined;
    try {
      if (!ABOUT_A_FILE.includes(reply.status) && !quirks.servesOtherContent) {
        throw transport.refusal(reply.status, reply.headers);
      }
      mismatches ??= new Set();
      found = await checked(client, path, reply, options, mismatches);
      if (found) return found;
    } finally {
      if (!found) reply.discard();
    }
  }
  throw transport.badReply('the file keeps changing while it is read');
}
