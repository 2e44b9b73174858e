import { entryOf } from '../../dav/entry.ts';
import type { Listed } from '../../dav/listing.ts';
import type { DavResponse } from '../../dav/multistatus-reader.ts';
import { sendMultistatus, sendXml, streamMultistatus } from '../../dav/multistatus-writer.ts';
import { joinPaths, pathFromText } from '../../dav/path.ts';
import { parsePropfind } from '../../dav/propfind.ts';
import { readDepth } from '../../dav/request.ts';
import { readXmlBody } from '../../dav/request-body.ts';
import type { TreeEntry } from '../../dav/tree.ts';
import { writeDocument } from '../../dav/xml.ts';
import type { FolderStamp } from '../../files/folder-etags/types.ts';
import { notFound, type Query } from '../../store/reader.ts';
import { describe, type Plan, planPropfind } from '../properties.ts';
import { type Call, hrefMapper, ownHref } from './call.ts';
import { accessOf, checkRoot, locate, stamped } from './scope.ts';

const FINITE_DEPTH = writeDocument('error', '<d:propfind-finite-depth/>');
const MAX_PLANS = 64;
const MAX_PLANNED_LENGTH = 4096;

/** Each product sends the same few bodies for ever, so each is parsed once. */
export class Plans {
  readonly #known = new Map<string, Plan>();

  for(body: string): Plan {
    const known = this.#known.get(body);
    if (known) return known;
    const plan = planPropfind(parsePropfind(body));
    if (this.#known.size >= MAX_PLANS) this.#known.clear();
    if (body.length <= MAX_PLANNED_LENGTH) this.#known.set(body, plan);
    return plan;
  }
}

/** `earlier` is the stamp from before the store was asked: a newer one would hide a change from the peer for good. */
async function selfOf(call: Call, query: Query, response: DavResponse, earlier?: FolderStamp): Promise<TreeEntry> {
  const { services, grant, path } = call;
  const entry = entryOf(response, path.at(-1) ?? grant.name);
  if (path.length === 0) checkRoot(grant, entry);
  return entry.isFolder ? stamped(entry, earlier ?? (await services.changes.stamp(grant.user, query.path))) : entry;
}

function describeSelf(call: Call, plan: Plan, entry: TreeEntry, response: DavResponse): string {
  const href = ownHref(call, entry.isFolder);
  return describe(plan, { href, entry, access: accessOf(call.grant, entry), response, mapHref: hrefMapper(call) });
}

async function describeMembers(call: Call, plan: Plan, query: Query, batch: readonly Listed[]): Promise<string> {
  const { grant, services } = call;
  const members = batch.map(({ name, response }) => ({ entry: entryOf(response, name ?? ''), response }));
  const stamping = members
    .filter(({ entry }) => entry.isFolder)
    .map(async (member) => {
      const folder = joinPaths(query.path, pathFromText(member.entry.name));
      const stamp = services.changes.peek(grant.user, folder) ?? (await services.changes.stamp(grant.user, folder));
      member.entry = stamped(member.entry, stamp);
    });
  await Promise.all(stamping);

  const base = ownHref(call, true);
  const mapHref = hrefMapper(call);
  let xml = '';
  for (const { entry, response } of members) {
    const href = base + encodeURIComponent(entry.name) + (entry.isFolder ? '/' : '');
    xml += describe(plan, { href, entry, access: accessOf(grant, entry), response, mapHref });
  }
  return xml;
}

async function* listing(call: Call, plan: Plan, query: Query, stamp?: FolderStamp): AsyncGenerator<string> {
  for await (const batch of call.services.store.members(query)) {
    const [first] = batch;
    if (!first || first.name !== undefined) {
      yield await describeMembers(call, plan, query, batch);
      continue;
    }
    const self = await selfOf(call, query, first.response, stamp);
    const members = self.isFolder ? await describeMembers(call, plan, query, batch.slice(1)) : '';
    yield describeSelf(call, plan, self, first.response) + members;
    if (!self.isFolder) return;
  }
}

export async function propfind(call: Call, plans: Plans): Promise<void> {
  const { services, grant, request, response } = call;
  const depth = readDepth(request, ['0', '1', 'infinity']);
  const plan = plans.for(await readXmlBody(request));
  const path = locate(services, grant, call.path);
  let stamp = grant.isFolder ? services.changes.peek(grant.user, path) : undefined;
  if (grant.isFolder && depth === '1') stamp ??= await services.changes.recorded(grant.user, path);
  const isFolder = grant.isFolder && (call.path.length === 0 || call.hasSlash || stamp !== undefined);
  const body = depth === '1' ? plan.upstreamForMembers : plan.upstream;
  const query = { user: grant.user, path, isFolder, body, cancel: response };
  if (depth === '1') return streamMultistatus(response, listing(call, plan, query, stamp));

  const found = await services.store.find(query);
  if (!found) throw notFound();
  const entry = await selfOf(call, query, found, stamp);
  // A listing that silently stopped at one level would tell a sync client that the rest had been deleted.
  if (depth === 'infinity' && entry.isFolder) sendXml(response, 403, FINITE_DEPTH);
  else sendMultistatus(response, describeSelf(call, plan, entry, found));
}
