import { sendMultistatus, wrapResponse, writePropstat } from '../../dav/multistatus-writer.ts';
import { writeName } from '../../dav/propfind.ts';
import { type PropertyChange, parseProppatch, writeProppatch } from '../../dav/proppatch.ts';
import { readXmlBody } from '../../dav/request-body.ts';
import { isStorable } from '../../dav/storable.ts';
import { isDav, keyOf, XML_CONTENT_TYPE, type XmlName } from '../../dav/xml.ts';
import type { StoreRequest } from '../../store/connection.ts';
import { notFound } from '../../store/reader.ts';
import type { Store } from '../../store/store.ts';
import { ifHeader } from '../../store/uploads/index.ts';
import { isDeadProperty } from '../properties.ts';
import { recordWrite } from './aftermath.ts';
import { type Call, ownHref, preconditionsOf } from './call.ts';
import { checkPreconditions } from './preconditions.ts';
import { expectDone } from './refusals.ts';
import { locateForWrite, statIn } from './scope.ts';

type StatusOf = (name: XmlName) => number;

/**
 * Nextcloud sets this after an upload, and takes the mount offline if a 207 refuses it. No plain store can set an
 * mtime, so we say 200; Nextcloud reads the time back, sees that it stayed, and keeps its own.
 */
function isLastModified(name: XmlName): boolean {
  return isDav(name, 'lastmodified');
}

async function patchInStore(store: Store, request: StoreRequest): Promise<StatusOf> {
  const reply = await store.send(request);
  if (reply.status === 405 || reply.status === 501) {
    reply.discard();
    return () => 403;
  }
  if (reply.status !== 207) {
    expectDone(reply);
    return () => 200;
  }
  const statuses = new Map<string, number>();
  const [response] = await store.responsesOf(reply);
  for (const { status, properties } of response?.propstats ?? []) {
    for (const property of properties) statuses.set(keyOf(property), status);
  }
  const allDone = [response?.status ?? 200, ...statuses.values()].every((status) => status < 300);
  return (name) => statuses.get(keyOf(name)) ?? (allDone ? 200 : 424);
}

function writePropstats(changes: readonly PropertyChange[], statusOf: StatusOf): string {
  const names = new Map<number, Set<string>>();
  for (const { property } of changes) {
    const status = statusOf(property);
    names.set(status, (names.get(status) ?? new Set<string>()).add(writeName(property)));
  }
  return [...names].map(([status, written]) => writePropstat(status, [...written].join(''))).join('');
}

export async function proppatch(call: Call): Promise<void> {
  const { services, grant, path } = call;
  const target = locateForWrite(services, grant, path);
  const changes = parseProppatch(await readXmlBody(call.request));
  const entry = await statIn(services, grant, path);
  if (!entry) throw notFound();
  const locks = await checkPreconditions(services, grant, path, entry, preconditionsOf(call));

  const forStore = changes.filter(({ property }) => !isLastModified(property));
  let statusOf: StatusOf = () => 200;
  const refused = forStore.map(({ property }) => property).filter((each) => !isDeadProperty(each) || !isStorable(each));
  if (refused.length > 0) {
    // All of the changes are made, or none.
    statusOf = (name) => (refused.some((each) => keyOf(each) === keyOf(name)) ? 403 : 424);
  } else if (forStore.length > 0) {
    const headers = { ...ifHeader(locks), 'content-type': XML_CONTENT_TYPE };
    const request = { user: grant.user, method: 'PROPPATCH', path: target, isFolder: entry.isFolder, headers };
    statusOf = await patchInStore(services.store, { ...request, body: writeProppatch(forStore) });
    const changed = forStore.some(({ property }) => statusOf(property) < 300);
    if (changed) await recordWrite(services, grant, { method: 'PROPPATCH', path });
  }
  sendMultistatus(call.response, wrapResponse(ownHref(call, entry.isFolder), writePropstats(changes, statusOf)));
}
