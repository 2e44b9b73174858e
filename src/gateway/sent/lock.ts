import { parseLockinfo, writeLockinfo } from '../../dav/lockinfo.ts';
import { sendXml } from '../../dav/multistatus-writer.ts';
import { headerOf, readDepth } from '../../dav/request.ts';
import { badXml, readXmlBody } from '../../dav/request-body.ts';
import { rewriteHrefs } from '../../dav/rewrite-hrefs.ts';
import { isStorable } from '../../dav/storable.ts';
import { davChild, parseXml, writeDocument, writeElement, XML_CONTENT_TYPE, type XmlElement } from '../../dav/xml.ts';
import { messageOf, SidecarError } from '../../lib/errors.ts';
import { type StoreReply, unavailable } from '../../store/exchange.ts';
import { MAX_SHORT_REPLY_BYTES, notFound } from '../../store/reader.ts';
import { ifHeader } from '../../store/uploads/index.ts';
import { auditWrite, recordWrite } from './aftermath.ts';
import { type Call, hrefMapper, ownHref, preconditionsOf } from './call.ts';
import { forgetAlias, holding, MAX_LOCK_SECONDS, rememberAlias, resolveAlias, tokenIn } from './lock-aliases.ts';
import { checkPreconditions } from './preconditions.ts';
import { requireParent } from './put-file.ts';
import { refusalFor } from './refusals.ts';
import { locateForWrite, statIn } from './scope.ts';

const TOKEN = /^[\x21-\x3B=\x3F-\x7E]{1,512}$/;

function timeoutOf({ request }: Call): string {
  const seconds = Number(/^\s*Second-(\d+)/i.exec(headerOf(request, 'timeout') ?? '')?.[1]);
  return `Second-${Math.min(seconds || MAX_LOCK_SECONDS, MAX_LOCK_SECONDS)}`;
}

async function discoveryIn(call: Call, reply: StoreReply): Promise<XmlElement> {
  const body = await reply.whole(MAX_SHORT_REPLY_BYTES, call.services.settings.current.store.timeoutSeconds * 1000);
  try {
    const discovery = davChild(parseXml(body.toString()), 'lockdiscovery');
    if (!discovery) throw new Error('it has no lockdiscovery');
    return discovery;
  } catch (error) {
    throw unavailable(`its answer to LOCK cannot be read: ${messageOf(error)}`);
  }
}

export async function lock(call: Call): Promise<void> {
  const { services, grant, path, request, response } = call;
  const target = locateForWrite(services, grant, path);
  const info = parseLockinfo(await readXmlBody(request));
  if (info?.owner && !isStorable(info.owner)) throw badXml('its owner is nested too deeply, or has an odd namespace.');
  const depth = readDepth(request, ['0', 'infinity']);
  const proposed = info ? info.proposedToken : tokenIn(call, 'if');
  const held = info ? undefined : await resolveAlias(call, proposed);
  const preconditions = held ? holding(call, held) : preconditionsOf(call);
  if (!info && preconditions.lists.length === 0) {
    throw new SidecarError(400, 'bad_lock', 'A LOCK needs a body, or an If header with the lock to refresh.');
  }

  const entry = await statIn(services, grant, path);
  if (!entry) await requireParent(services, grant, path);
  const headers = {
    ...ifHeader(await checkPreconditions(services, grant, path, entry, preconditions)),
    ...(info && { depth, 'content-type': XML_CONTENT_TYPE }),
    timeout: timeoutOf(call),
  };
  const isFolder = entry?.isFolder ?? false;
  const body = info && writeLockinfo(info);
  const reply = await services.store.send({ user: grant.user, method: 'LOCK', path: target, isFolder, headers, body });
  if (reply.status !== 200 && reply.status !== 201) {
    reply.discard();
    // A 207 says that a member is locked.
    throw refusalFor(reply.status === 207 ? 423 : reply.status);
  }

  const discovery = rewriteHrefs(await discoveryIn(call, reply), hrefMapper(call), ownHref(call, isFolder));
  const issued = info && String(reply.headers['lock-token'] ?? '').replace(/^<|>$/g, '');
  const token = issued && TOKEN.test(issued) ? issued : held;
  if (proposed && token) await rememberAlias(call, proposed, token);
  const created = info !== undefined && !entry;
  if (created) await recordWrite(services, grant, { method: 'LOCK', path });
  else if (info) auditWrite(services, grant, { method: 'LOCK', path });
  if (info && token) response.setHeader('lock-token', `<${token}>`);
  // oCIS takes no answer but 200.
  sendXml(response, created && !proposed ? 201 : 200, writeDocument('prop', writeElement(discovery)));
}

export async function unlock(call: Call): Promise<void> {
  const { services, grant, path } = call;
  const target = locateForWrite(services, grant, path);
  const named = tokenIn(call, 'lock-token');
  const aliased = await resolveAlias(call, named);
  const token = aliased ?? named;
  if (!token || !TOKEN.test(token)) {
    throw new SidecarError(400, 'bad_lock_token', 'The Lock-Token header names no lock.', { field: 'Lock-Token' });
  }
  const entry = await statIn(services, grant, path);
  if (!entry) throw notFound();
  const headers = { 'lock-token': `<${token}>` };
  const { isFolder } = entry;
  const reply = await services.store.send({ user: grant.user, method: 'UNLOCK', path: target, isFolder, headers });
  reply.discard();
  // For a token that is not the lock's, Apache says 400 and Nephele 207.
  if (reply.status >= 205) throw refusalFor([207, 400].includes(reply.status) ? 409 : reply.status);
  if (aliased && named) await forgetAlias(call, named);
  auditWrite(services, grant, { method: 'UNLOCK', path });
  call.response.writeHead(204).end();
}
