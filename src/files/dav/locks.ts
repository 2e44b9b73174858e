import { type IfList, writeIf } from '../../dav/if-header.ts';
import { writeLockinfo } from '../../dav/lockinfo.ts';
import { joinPaths, type SafePath } from '../../dav/path.ts';
import { badXml } from '../../dav/request-body.ts';
import { isStorable } from '../../dav/storable.ts';
import { davChild, parseXml, XML_CONTENT_TYPE } from '../../dav/xml.ts';
import { messageOf } from '../../lib/errors.ts';
import type { ChangeOptions, Lock, LockRequest } from '../file-system.ts';
import { type DavClient, MAX_SHORT_REPLY_BYTES } from './client.ts';
import { wholeXml } from './decode.ts';
import { isFolderIn, LOCK_TOKEN, locksIn } from './entries.ts';
import type { DavReply, DavRequest } from './transport.ts';

/** A request that changes `path`, with the lock tokens that the client submitted in its `If` header. */
export async function changeRequest(
  client: DavClient,
  method: string,
  path: SafePath,
  isFolder: boolean,
  { locks = [], by, conditionHeaders }: ChangeOptions,
): Promise<DavRequest> {
  const audience = by?.share?.id;
  const headers = client.transport.quirks.judgesConditions ? conditionHeaders : undefined;
  if (locks.length === 0) return { method, path, isFolder, audience, headers };
  // Either every list names a resource, or none does.
  const isTagged = locks.some((list) => list.path !== undefined);
  const lists: IfList[] = [];
  for (const { path: other, conditions } of locks) {
    const response = other && (await client.find(other, { audience }));
    const resource = client.transport.urlOf(other ?? path, other ? response && isFolderIn(response) : isFolder);
    lists.push({ resource: isTagged ? resource : undefined, conditions });
  }
  return { method, path, isFolder, audience, headers: { ...headers, if: writeIf(lists) } };
}

async function locksInReply({ transport }: DavClient, path: SafePath, reply: DavReply): Promise<Lock[]> {
  const body = await reply.whole(MAX_SHORT_REPLY_BYTES, transport.timeoutMs);
  try {
    const discovery = davChild(
      parseXml((await wholeXml(reply, body, MAX_SHORT_REPLY_BYTES)).toString()),
      'lockdiscovery',
    );
    if (!discovery) throw new Error('it has no lockdiscovery');
    return locksIn(discovery, joinPaths(transport.base, path));
  } catch (error) {
    throw transport.badReply(`its answer to LOCK cannot be read: ${messageOf(error)}`);
  }
}

/** Takes a lock, or refreshes the one that `request` submits. */
export async function sendLock(
  client: DavClient,
  request: DavRequest,
  { info, depth, seconds }: LockRequest,
): Promise<Lock> {
  const { transport } = client;
  if (info?.owner && !isStorable(info.owner)) throw badXml('its owner is nested too deeply, or has an odd namespace.');
  const headers = {
    ...request.headers,
    ...(info && { depth, 'content-type': XML_CONTENT_TYPE }),
    timeout: `Second-${seconds}`,
  };
  const reply = await transport.send({ ...request, headers, body: info && writeLockinfo(info) });
  if (reply.status !== 200 && reply.status !== 201) {
    reply.discard();
    // A 207 says that a member is locked.
    throw transport.refusal(reply.status === 207 ? 423 : reply.status, reply.headers);
  }
  const locks = await locksInReply(client, request.path, reply);
  const named = info ? String(reply.headers['lock-token'] ?? '') : (request.headers?.if ?? '');
  const lock = locks.find(({ token }) => token !== undefined && named.includes(token)) ?? locks.at(-1);
  const issued = info && named.replace(/^<|>$/g, '');
  const token = issued && LOCK_TOKEN.test(issued) ? issued : lock?.token;
  return { scope: info?.scope ?? 'exclusive', depth, owner: info?.owner, seconds, levelsUp: 0, ...lock, token };
}

export async function sendUnlock({ transport }: DavClient, request: DavRequest, token: string): Promise<void> {
  if (!LOCK_TOKEN.test(token)) throw transport.refusal(409);
  const reply = await transport.send({ ...request, headers: { 'lock-token': `<${token}>` } });
  reply.discard();
  // For a token that is not the lock's, Apache says 400 and Nephele 207.
  if (reply.status >= 205) throw transport.refusal([207, 400].includes(reply.status) ? 409 : reply.status);
}
