import type { OutgoingHttpHeaders } from 'node:http';
import { conditionalStatus, preconditionFailed, rangeHolds, type Validators } from '../../dav/conditions.ts';
import { contentTypeOf, normaliseEtag, parseSize } from '../../dav/entry.ts';
import { CONTENT_HEADERS, pickHeaders, SANDBOX_HEADERS } from '../../dav/headers.ts';
import { parseHttpDate, writeHttpDate } from '../../dav/http-date.ts';
import type { SafePath } from '../../dav/path.ts';
import { headerOf } from '../../dav/request.ts';
import type { TreeEntry } from '../../dav/tree.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { StoreRequest } from '../../store/connection.ts';
import type { StoreReply } from '../../store/exchange.ts';
import { notFound, storeRefused } from '../../store/reader.ts';
import type { Call } from './call.ts';
import { isAFolder, refusalFor } from './refusals.ts';
import { type GatewayServices, locate, type Scope, statIn } from './scope.ts';

const ABOUT_A_FILE = [200, 206, 304, 416];

/** As Debian sets Apache up, it answers a GET of such a file with any other file that the first one names. */
const TYPE_MAP = /\.var(?:\.|$)/i;

/** The size of the whole file, also where the reply holds a part of it. */
export function sizeOf({ status, headers }: StoreReply): number | undefined {
  return parseSize(status === 200 ? String(headers['content-length']) : String(headers['content-range']).split('/')[1]);
}

/** Whether the reply holds this very file, and not one that the store has put in its place. */
function isOf(entry: TreeEntry, reply: StoreReply): boolean {
  const { etag, 'last-modified': date } = reply.headers;
  if (etag !== undefined) return normaliseEtag(String(etag)) === entry.etag;
  return sizeOf(reply) === entry.size && (date === undefined || parseHttpDate(String(date)) === entry.modified);
}

/**
 * One round trip for a file that comes with an ETag. Otherwise the store is asked what the path is: the reply may be a
 * folder's index, which shows hidden names, and lighttpd sends no validators for a type that it does not know.
 */
export async function openFile(
  services: GatewayServices,
  scope: Scope,
  path: SafePath,
  request: StoreRequest,
): Promise<StoreReply> {
  const reply = await services.store.send(request);
  // A file that has taken the name of a shared folder is not shared.
  const mayBeFile = path.length > 0 || !scope.isFolder;
  const mayBeMap = request.path.some((name) => TYPE_MAP.test(name));
  if (mayBeFile && !mayBeMap && reply.headers.etag !== undefined && ABOUT_A_FILE.includes(reply.status)) return reply;
  try {
    const entry = await statIn(services, scope, path);
    if (!entry) throw notFound();
    if (entry.isFolder) throw isAFolder();
    if (!ABOUT_A_FILE.includes(reply.status)) throw refusalFor(reply.status);
    if (mayBeMap && !isOf(entry, reply)) throw storeRefused();
    // Another size means that the file was replaced in between, and these would be the new one's.
    if (entry.size === (sizeOf(reply) ?? entry.size)) {
      reply.headers.etag = entry.etag;
      if (entry.modified !== undefined) reply.headers['last-modified'] = writeHttpDate(entry.modified);
    }
    return reply;
  } catch (error) {
    reply.discard();
    throw error;
  }
}

/** What the store is told. Its 304 saves a body; all else about conditions is judged here, as stores disagree. */
function askFor({ request: { headers, method } }: Call, whole: boolean): Record<string, string> | undefined {
  const { range, 'if-none-match': noneMatch, 'if-modified-since': since } = headers;
  if ((range ?? noneMatch ?? since) === undefined) return undefined;
  const names = method === 'GET' && !whole ? ['range'] : [];
  if (headers['if-match'] === undefined && headers['if-unmodified-since'] === undefined) {
    names.push(noneMatch === undefined ? 'if-modified-since' : 'if-none-match');
  }
  return pickHeaders(headers, names);
}

function typeOf({ status, headers }: StoreReply, name: string): string {
  const type = String(headers['content-type']);
  return status === 206 && type.startsWith('multipart/byteranges;') ? type : contentTypeOf(name);
}

export async function get(call: Call, whole = false): Promise<void> {
  const { services, grant, path, request, response } = call;
  const asked = {
    user: grant.user,
    method: request.method ?? 'GET',
    path: locate(services, grant, path),
    headers: askFor(call, whole),
    cancel: response,
  };
  const reply = await openFile(services, grant, path, asked);
  const content = pickHeaders(reply.headers, CONTENT_HEADERS);
  const current: Validators = {
    etag: normaliseEtag(reply.headers.etag?.toString()),
    modified: parseHttpDate(content['last-modified']),
  };
  const isPart = reply.status === 206 || reply.status === 416;
  if (isPart && !whole && !rangeHolds(headerOf(request, 'if-range'), current)) {
    reply.discard();
    return get(call, true);
  }

  const status = reply.status > 300 ? reply.status : (conditionalStatus(request.headers, current) ?? reply.status);
  if (status > 300) reply.discard();
  if (status === 412) throw preconditionFailed('If-Match or If-Unmodified-Since');
  if (status === 416) {
    const headers = pickHeaders(content, ['content-range']);
    throw new SidecarError(416, 'bad_range', 'The range lies outside the file.', { headers });
  }
  const headers: OutgoingHttpHeaders = status === 304 ? pickHeaders(content, ['last-modified']) : content;
  if (current.etag) headers.etag = current.etag;
  headers['cache-control'] = 'private, no-cache';
  if (status === 304) return void response.writeHead(304, headers).end();

  headers['content-type'] = typeOf(reply, path.at(-1) ?? grant.name);
  response.writeHead(status, Object.assign(headers, SANDBOX_HEADERS));
  return reply.sendTo(response);
}
