import { pickHeaders } from '../../dav/headers.ts';
import { parseLockinfo, writeLockinfo } from '../../dav/lockinfo.ts';
import { MAX_RESPONSE_BYTES, readMultistatus } from '../../dav/multistatus-reader.ts';
import { sendMultistatus, sendXml, writeResponse } from '../../dav/multistatus-writer.ts';
import { joinPaths, pathToUrl } from '../../dav/path.ts';
import { parseProppatch, writeProppatch } from '../../dav/proppatch.ts';
import {
  methodNotAllowed,
  protectRoot,
  readDepth,
  readDestination,
  readOverwrite,
  refuseOverlap,
} from '../../dav/request.ts';
import { hasBody, readXmlBody } from '../../dav/request-body.ts';
import { rewriteHrefs } from '../../dav/rewrite-hrefs.ts';
import { davChild, parseXml, writeDocument, writeElement, XML_CONTENT_TYPE, type XmlElement } from '../../dav/xml.ts';
import { messageOf, SidecarError } from '../../lib/errors.ts';
import { STAT_DEADLINE_MS } from './limits.ts';
import { badReply, bounded, discard, failureOf, type Reply } from './replies.ts';
import { headersFor, localHref, type Visit } from './visit.ts';

function forward(visit: Visit, extra: Readonly<Record<string, string>> = {}, body?: string): Promise<Reply> {
  const { request, remote, path, signal } = visit;
  const headers = { ...headersFor(visit), ...extra, ...(body && { 'content-type': XML_CONTENT_TYPE }) };
  return remote.send({ method: request.method ?? '', path, headers, body, signal });
}

function shortBody({ remote }: Visit, reply: Reply): AsyncGenerator<Buffer> {
  return bounded(remote.share.peer, reply, MAX_RESPONSE_BYTES, STAT_DEADLINE_MS);
}

async function answer(visit: Visit, reply: Reply): Promise<void> {
  const { response, remote, root, path } = visit;
  if (reply.statusCode === 207) {
    let xml = '';
    for await (const batch of readMultistatus(shortBody(visit, reply))) {
      for (const each of batch) {
        // A failure stays one, whatever the peer says that it is about.
        xml += writeResponse({ ...each, href: localHref(visit, each.href) ?? pathToUrl(joinPaths(root, path)) });
      }
    }
    return sendMultistatus(response, xml);
  }
  if (![200, 201, 202, 204].includes(reply.statusCode)) throw failureOf(remote.share.peer, reply);
  discard(reply);
  response.writeHead(reply.statusCode).end();
}

export async function makeFolder(visit: Visit): Promise<void> {
  if (hasBody(visit.request)) throw new SidecarError(415, 'unexpected_body', 'MKCOL takes no body.');
  if (visit.path.length === 0) throw methodNotAllowed('That exists already.');
  await answer(visit, await forward(visit));
}

export async function remove(visit: Visit): Promise<void> {
  protectRoot(visit.path);
  await answer(visit, await forward(visit));
}

export async function copyOrMove(visit: Visit): Promise<void> {
  const { request, remote, publicHost, root, path } = visit;
  const to = readDestination(request, publicHost, root);
  if (request.method === 'MOVE') protectRoot(path);
  protectRoot(to);
  refuseOverlap(path, to);
  const depth = request.method === 'COPY' ? readDepth(request, ['0', 'infinity']) : 'infinity';
  const overwrite = readOverwrite(request) ? 'T' : 'F';
  await answer(visit, await forward(visit, { destination: remote.urlOf(to).href, overwrite, depth }));
}

export async function patchProperties(visit: Visit): Promise<void> {
  const changes = parseProppatch(await readXmlBody(visit.request));
  await answer(visit, await forward(visit, {}, writeProppatch(changes)));
}

export async function lock(visit: Visit): Promise<void> {
  const { request, response } = visit;
  const lockinfo = parseLockinfo(await readXmlBody(request));
  const reply = await forward(
    visit,
    { depth: readDepth(request, ['0', 'infinity']) },
    lockinfo && writeLockinfo(lockinfo),
  );
  if (reply.statusCode !== 200 && reply.statusCode !== 201) return answer(visit, reply);
  const locks = rewriteHrefs(
    await lockdiscoveryIn(visit, reply),
    (href) => localHref(visit, href),
    pathToUrl(joinPaths(visit.root, visit.path)),
  );
  for (const [name, value] of Object.entries(pickHeaders(reply.headers, ['lock-token'])))
    response.setHeader(name, value);
  sendXml(response, reply.statusCode, writeDocument('prop', writeElement(locks)));
}

async function lockdiscoveryIn(visit: Visit, reply: Reply): Promise<XmlElement> {
  const chunks: Buffer[] = [];
  for await (const chunk of shortBody(visit, reply)) chunks.push(chunk);
  try {
    const locks = davChild(parseXml(Buffer.concat(chunks).toString()), 'lockdiscovery');
    if (!locks) throw new Error('no lockdiscovery');
    return locks;
  } catch (error) {
    throw badReply(visit.remote.share.peer, 'described its lock in a way that cannot be read', messageOf(error));
  }
}

export async function unlock(visit: Visit): Promise<void> {
  await answer(visit, await forward(visit));
}
