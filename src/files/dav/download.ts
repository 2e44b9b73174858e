import { normaliseEtag, parseSize } from '../../dav/entry.ts';
import { parseHttpDate } from '../../dav/http-date.ts';
import type { SafePath } from '../../dav/path.ts';
import { isAFolder, notFound } from '../errors.ts';
import type { Download, Entry, ReadOptions } from '../file-system.ts';
import type { DavClient } from './client.ts';
import { toEntry } from './entries.ts';
import type { DavReply } from './transport.ts';

const ABOUT_A_FILE = [200, 206, 304, 416];

/** As Debian sets Apache up, it answers a GET of such a file with any other file that the first one names. */
const TYPE_MAP = /\.var(?:\.|$)/i;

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

/** Whether the reply holds this very file, and not one that the server has put in its place. */
function isOf(entry: Entry, download: Download): boolean {
  if (download.etag !== undefined) return download.etag === entry.etag;
  return sizeOf(download) === entry.size && (download.modified ?? entry.modified) === entry.modified;
}

/**
 * One round trip for a file that comes with an ETag. Otherwise the server is asked what the path is: the reply may be a
 * folder's index, which shows hidden names, and lighttpd sends no validators for a type that it does not know.
 */
export async function download(client: DavClient, path: SafePath, options: ReadOptions = {}): Promise<Download> {
  const { transport } = client;
  const { range, unless, cancel, audience } = options;
  const headers = (range === undefined ? unless : { ...unless, range }) as Record<string, string> | undefined;
  const reply = await transport.send({ method: options.headOnly ? 'HEAD' : 'GET', path, headers, cancel, audience });
  const found = downloadOf(reply);
  const isAboutAFile = ABOUT_A_FILE.includes(reply.status);
  const { servesOtherContent } = transport.quirks;
  const mayBeMap = servesOtherContent && path.some((name) => TYPE_MAP.test(name));
  const isEncoded = (reply.headers['content-encoding'] ?? 'identity') !== 'identity';
  const isPlain = !servesOtherContent || (found.etag !== undefined && path.length > 0 && !mayBeMap);
  if (isAboutAFile && isPlain && !isEncoded) return found;
  try {
    if (!isAboutAFile && !servesOtherContent) throw transport.refusal(reply.status, reply.headers);
    const response = await client.find(path, { cancel, audience });
    if (!response) throw notFound();
    const entry = toEntry(response, '', undefined);
    if (entry.isFolder) throw isAFolder();
    if (!isAboutAFile) throw transport.refusal(reply.status, reply.headers);
    if (mayBeMap && !isOf(entry, found)) throw transport.refusal(403);
    // Apache may label a stored .gz file as encoded, and then its bytes are the file's own.
    if (isEncoded && reply.status !== 304 && sizeOf(found) !== entry.size) {
      throw transport.badReply('it compressed a file without being asked to');
    }
    // Another size means that the file was replaced in between, and these would be the new one's.
    if (entry.size !== (sizeOf(found) ?? entry.size)) return found;
    return { ...found, etag: entry.etag, modified: entry.modified ?? found.modified };
  } catch (error) {
    reply.discard();
    throw error;
  }
}
