import { type PropertyChange, writeProppatch } from '../../dav/proppatch.ts';
import { isStorable } from '../../dav/storable.ts';
import { keyOf, XML_CONTENT_TYPE, type XmlElement } from '../../dav/xml.ts';
import type { PropertyStatus } from '../file-system.ts';
import type { DavClient } from './client.ts';
import type { DavRequest } from './transport.ts';

export async function sendProppatch(
  client: DavClient,
  request: DavRequest,
  changes: readonly PropertyChange[],
): Promise<PropertyStatus[]> {
  const statusesBy = (statusOf: (property: XmlElement) => number): PropertyStatus[] =>
    changes.map(({ property }) => ({ uri: property.uri, local: property.local, status: statusOf(property) }));
  const refused = changes.flatMap(({ property }) => (isStorable(property) ? [] : [keyOf(property)]));
  if (refused.length > 0) return statusesBy((property) => (refused.includes(keyOf(property)) ? 403 : 424));

  const headers = { ...request.headers, 'content-type': XML_CONTENT_TYPE };
  const reply = await client.transport.send({ ...request, headers, body: writeProppatch(changes) });
  if (reply.status === 405 || reply.status === 501) {
    reply.discard();
    return statusesBy(() => 403);
  }
  if (reply.status !== 207) {
    client.expectDone(reply);
    return statusesBy(() => 200);
  }
  const statuses = new Map<string, number>();
  const [response] = await client.responsesOf(reply);
  for (const { status, properties } of response?.propstats ?? []) {
    for (const property of properties) statuses.set(keyOf(property), status);
  }
  const allDone = [response?.status ?? 200, ...statuses.values()].every((status) => status < 300);
  return statusesBy((property) => statuses.get(keyOf(property)) ?? (allDone ? 200 : 424));
}
