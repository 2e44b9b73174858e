import { ENTRY_PROPERTIES, entryOf, propertyOf } from '../../dav/entry.ts';
import { type Listed, readListing } from '../../dav/listing.ts';
import { type DavResponse, MAX_RESPONSE_BYTES, readMultistatus } from '../../dav/multistatus-reader.ts';
import { OWNCLOUD } from '../../dav/multistatus-writer.ts';
import { ROOT, type SafePath } from '../../dav/path.ts';
import { writePropfind } from '../../dav/propfind.ts';
import type { TreeEntry } from '../../dav/tree.ts';
import { davElement, textOf, XML_CONTENT_TYPE } from '../../dav/xml.ts';
import { SidecarError } from '../../lib/errors.ts';
import { notFound } from '../../store/reader.ts';
import { LISTING_DEADLINE_MS, MAX_LISTING_BYTES, ROOT_FRESH_MS, STAT_DEADLINE_MS } from './limits.ts';
import type { Remote } from './remote.ts';
import { badReply, bounded, discard, failureOf, type Reply } from './replies.ts';

export interface Query {
  /** A PROPFIND body. By default, what a `TreeEntry` needs. */
  readonly body?: string;
  readonly signal?: AbortSignal;
  readonly onUnsafe?: (name: string) => void;
}

const PEER_PERMISSIONS = { uri: OWNCLOUD, local: 'permissions' };
const ENTRY_QUERY = writePropfind({ kind: 'prop', names: [...ENTRY_PROPERTIES, PEER_PERMISSIONS] });
const HEADER_OF_PROPERTY = { getcontentlength: 'content-length', getlastmodified: 'last-modified', getetag: 'etag' };

function isListedReadOnly(response: DavResponse): boolean {
  const letters = textOf(propertyOf(response, PEER_PERMISSIONS.uri, PEER_PERMISSIONS.local));
  return letters !== '' && !/[WCK]/.test(letters);
}

function propfind(
  remote: Remote,
  path: SafePath,
  depth: string,
  { body = ENTRY_QUERY, signal }: Query,
): Promise<Reply> {
  return remote.send({ method: 'PROPFIND', path, headers: { depth, 'content-type': XML_CONTENT_TYPE }, body, signal });
}

/** The peer's description of one resource, or undefined if there is none. */
export async function describeRemote(
  remote: Remote,
  path: SafePath,
  query: Query = {},
): Promise<DavResponse | undefined> {
  const { peer } = remote.share;
  if (!remote.mount.answersPropfind) return describeByHead(remote, path, query);
  const reply = await propfind(remote, path, '0', query);
  if ([404, 405, 501].includes(reply.statusCode)) {
    discard(reply);
    return reply.statusCode === 404 ? undefined : describeByHead(remote, path, query);
  }
  if (reply.statusCode !== 207) throw failureOf(peer, reply);
  // The first, whatever its href: for a single file, Reva adds the file's name and may leave out its own prefix.
  let first: DavResponse | undefined;
  for await (const batch of readMultistatus(bounded(peer, reply, MAX_RESPONSE_BYTES, STAT_DEADLINE_MS)))
    first ??= batch[0];
  if (first?.status === 404) return undefined;
  if (!first?.propstats.some(({ status }) => status === 200))
    throw badReply(peer, 'did not describe what was asked for');
  return first;
}

/** opencloudmesh-go serves single files, and knows only GET and HEAD. */
async function describeByHead(remote: Remote, path: SafePath, { signal }: Query): Promise<DavResponse | undefined> {
  const reply = await remote.send({ method: 'HEAD', path, signal });
  if (reply.statusCode !== 200 && reply.statusCode !== 404) throw failureOf(remote.share.peer, reply);
  discard(reply);
  if (reply.statusCode === 404) return undefined;
  const properties = Object.entries(HEADER_OF_PROPERTY).flatMap(([property, header]) => {
    const value = reply.headers[header];
    return typeof value === 'string' ? [davElement(property, value)] : [];
  });
  return { href: '', propstats: [{ status: 200, properties: [davElement('resourcetype'), ...properties] }] };
}

export async function statRemote(remote: Remote, path: SafePath, signal?: AbortSignal): Promise<TreeEntry | undefined> {
  const response = await describeRemote(remote, path, { signal });
  const entry = response && entryOf(response, path.at(-1) ?? remote.share.folder);
  if (response && path.length === 0) {
    remote.memory.root = entry;
    remote.memory.rootAt = Date.now();
    remote.memory.listedReadOnly = isListedReadOnly(response);
  }
  return entry;
}

/** Brings what is known of the root, and so of the share's rights, up to date. */
export async function refreshRoot(remote: Remote, signal?: AbortSignal): Promise<void> {
  if (Date.now() >= (remote.memory.rootAt ?? 0) + ROOT_FRESH_MS) await statRemote(remote, ROOT, signal);
}

/** Only the peer's server can say: Nextcloud announces folders as `file` too. */
export async function isFolderShare(remote: Remote, signal?: AbortSignal): Promise<boolean> {
  const root = remote.memory.root ?? (await statRemote(remote, ROOT, signal));
  if (!root) throw new SidecarError(404, 'not_found', `The share is no longer on ${remote.share.peer}.`);
  return root.isFolder;
}

/** Peers serve a single file under any name below it too, which would be a way round the protection of its root. */
export async function requireInside(remote: Remote, path: SafePath, signal?: AbortSignal): Promise<void> {
  if (path.length > 0 && !(await isFolderShare(remote, signal))) throw notFound();
}

/** Only the last segment, since the rest of the peer's URL is not for the user. */
function lastNameOf(href: string): string {
  const name = href.split('/').findLast((segment) => segment !== '') ?? '';
  try {
    return decodeURIComponent(name);
  } catch {
    return name;
  }
}

/** A resource, once, and its direct members, in batches. */
export async function* listRemote(remote: Remote, path: SafePath, query: Query = {}): AsyncGenerator<Listed[]> {
  const { peer } = remote.share;
  const reply = await propfind(remote, path, '1', query);
  if (reply.statusCode !== 207) throw failureOf(peer, reply);
  const body = bounded(peer, reply, MAX_LISTING_BYTES, LISTING_DEADLINE_MS);
  const onUnsafe = (href: string): void => query.onUnsafe?.(lastNameOf(href));
  let selves = 0;
  for await (const batch of readListing(body, remote.peerPathOf(path), onUnsafe)) {
    yield batch.filter(({ name }) => name !== undefined || selves++ === 0);
  }
}
