import type { IncomingMessage, ServerResponse } from 'node:http';
import { entryOf } from '../../dav/entry.ts';
import type { DavResponse } from '../../dav/multistatus-reader.ts';
import { sendMultistatus, sendXml, streamMultistatus } from '../../dav/multistatus-writer.ts';
import { pathToUrl } from '../../dav/path.ts';
import type { Access } from '../../dav/permissions.ts';
import { parsePropfind } from '../../dav/propfind.ts';
import { readDepth } from '../../dav/request.ts';
import { readXmlBody } from '../../dav/request-body.ts';
import type { TreeEntry } from '../../dav/tree.ts';
import { writeDocument } from '../../dav/xml.ts';
import { notFound } from '../../store/reader.ts';
import { describe, type Plan, planPropfind } from '../properties.ts';
import { describeRemote, isFolderShare, listRemote, refreshRoot } from './listing.ts';
import { looksWritable } from './memory.ts';
import type { ShareRoot } from './overview.ts';
import { localHref, type Visit } from './visit.ts';

const TOP = '/ocm/received/';
const DEPTHS = ['0', '1', 'infinity'] as const;
const FINITE_DEPTH = writeDocument('error', '<d:propfind-finite-depth/>');

function accessOf(writable: boolean, { isFolder }: TreeEntry, isRoot: boolean): Access {
  if (!writable) return 'read-only';
  if (isFolder) return 'folder';
  return isRoot ? 'single-file' : 'file';
}

/** The resource that was asked for, or its member `name`. The href is built here, and never taken from the peer. */
function describeOne(visit: Visit, plan: Plan, response: DavResponse, name?: string): string {
  const { remote, root, path } = visit;
  const entry = entryOf(response, name ?? path.at(-1) ?? remote.share.folder);
  const member = name === undefined ? '' : `/${encodeURIComponent(name)}`;
  const href = pathToUrl(root) + pathToUrl(path) + member + (entry.isFolder ? '/' : '');
  const access = accessOf(looksWritable(remote.share, remote.memory), entry, path.length === 0 && !member);
  return describe(plan, { href, entry, access, response, mapHref: (theirs) => localHref(visit, theirs) });
}

async function* listing(visit: Visit, plan: Plan): AsyncGenerator<string> {
  const { remote, path, signal } = visit;
  for await (const batch of listRemote(remote, path, { body: plan.upstreamForMembers, signal })) {
    yield batch.map(({ name, response }) => describeOne(visit, plan, response, name)).join('');
  }
}

export async function propfind(visit: Visit): Promise<void> {
  const { request, response, remote, path, signal } = visit;
  const depth = readDepth(request, DEPTHS);
  const plan = planPropfind(parsePropfind(await readXmlBody(request)));
  await refreshRoot(remote, signal);
  if (depth === '1' && (await isFolderShare(remote, signal))) return streamMultistatus(response, listing(visit, plan));

  const found = await describeRemote(remote, path, { body: plan.upstream, signal });
  if (!found) throw notFound();
  if (depth === 'infinity' && entryOf(found, '').isFolder) sendXml(response, 403, FINITE_DEPTH);
  else sendMultistatus(response, describeOne(visit, plan, found));
}

/** The folder of shares. It has no ETag, since nothing here could follow the changes inside them. */
export async function propfindTop(
  request: IncomingMessage,
  response: ServerResponse,
  overview: () => Promise<ShareRoot[]>,
): Promise<void> {
  const depth = readDepth(request, DEPTHS);
  const plan = planPropfind(parsePropfind(await readXmlBody(request)));
  if (depth === 'infinity') return sendXml(response, 403, FINITE_DEPTH);
  const top = { name: 'received', isFolder: true, modified: Date.now() };
  let xml = describe(plan, { href: TOP, entry: top, access: 'read-only' });
  for (const { entry, writable } of depth === '1' ? await overview() : []) {
    const href = TOP + encodeURIComponent(entry.name) + (entry.isFolder ? '/' : '');
    xml += describe(plan, { href, entry, access: accessOf(writable, entry, true) });
  }
  sendMultistatus(response, xml);
}
