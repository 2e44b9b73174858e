import { sendMultistatus, sendXml, streamMultistatus } from '../dav/multistatus-writer.ts';
import { parsePropfind } from '../dav/propfind.ts';
import { readDepth } from '../dav/request.ts';
import { readXmlBody } from '../dav/request-body.ts';
import { writeDocument } from '../dav/xml.ts';
import { notFound } from '../files/errors.ts';
import type { ListOptions } from '../files/file-system.ts';
import { describe, type Plan, planPropfind } from './properties.ts';
import { type DavRequest, endsInSlash, ownHref } from './request.ts';

const FINITE_DEPTH = writeDocument('error', '<d:propfind-finite-depth/>');
const MAX_PLANS = 64;
const MAX_PLANNED_LENGTH = 4096;

/** Each product always sends the same few bodies, so their plans are cached. */
const plans = new Map<string, Plan>();

function planFor(body: string): Plan {
  const known = plans.get(body);
  if (known) return known;
  const plan = planPropfind(parsePropfind(body));
  if (plans.size >= MAX_PLANS) plans.clear();
  if (body.length <= MAX_PLANNED_LENGTH) plans.set(body, plan);
  return plan;
}

async function* listing(dav: DavRequest, plan: Plan, options: ListOptions): AsyncGenerator<string> {
  const depth = dav.path.length;
  let folderHref: string | undefined;
  for await (const batch of dav.files.list(dav.path, options)) {
    let xml = '';
    for (const entry of batch) {
      if (folderHref === undefined) {
        folderHref = ownHref(dav, entry.isFolder);
        xml += describe(plan, entry, folderHref, depth);
      } else {
        xml += describe(
          plan,
          entry,
          folderHref + encodeURIComponent(entry.name) + (entry.isFolder ? '/' : ''),
          depth + 1,
        );
      }
    }
    yield xml;
  }
}

export async function propfind(dav: DavRequest): Promise<void> {
  const { files, path, request, response } = dav;
  const depth = readDepth(request, ['0', '1', 'infinity']);
  const plan = planFor(await readXmlBody(request, dav.maxXmlBytes));
  const isFolder = endsInSlash(dav) || undefined;
  if (depth === '1') {
    return streamMultistatus(response, listing(dav, plan, { isFolder, properties: plan.forMembers, cancel: response }));
  }
  const entry = await files.stat(path, { isFolder, properties: plan.forOne, cancel: response });
  if (!entry) throw notFound();
  // Refuse `Depth: infinity`. Answering with one level would tell a sync client that the rest had been deleted.
  if (depth === 'infinity' && entry.isFolder) sendXml(response, 403, FINITE_DEPTH);
  else sendMultistatus(response, describe(plan, entry, ownHref(dav, entry.isFolder), path.length));
}
