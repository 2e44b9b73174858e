import { parseLockinfo } from '../dav/lockinfo.ts';
import { sendXml } from '../dav/multistatus-writer.ts';
import { headerOf, readDepth } from '../dav/request.ts';
import { badXml, readXmlBody } from '../dav/request-body.ts';
import { isStorable } from '../dav/storable.ts';
import { writeDocument } from '../dav/xml.ts';
import { SidecarError } from '../lib/errors.ts';
import { checkPreconditions } from './preconditions.ts';
import { writeLockdiscovery } from './properties.ts';
import { type DavRequest, ownHref } from './request.ts';

/** Locks are short, so that a peer's lock cannot keep the owner out for long after the share has ended. */
export const MAX_LOCK_SECONDS = 3600;

const TOKEN = /^[\x21-\x3B=\x3F-\x7E]{1,512}$/;

/** A header's value, as UTF-8 and without its outer brackets. */
function tokenIn({ request }: DavRequest, header: 'lock-token' | 'if'): string | undefined {
  const brackets = header === 'if' ? /^\(([^<[].*)\)$/s : /^<(.*)>$/s;
  const token = brackets.exec(headerOf(request, header) ?? '')?.[1]?.trim();
  return token ? Buffer.from(token, 'latin1').toString() : undefined;
}

/**
 * Returns the real lock token for one that the client chose. oCIS and OpenCloud choose their own, which can be any
 * text, and never read ours. They send it as `Lock-Token: <token>`, also with a PUT, and as `If: (token)` to refresh a
 * lock.
 */
export async function aliasedToken(dav: DavRequest, header: 'lock-token' | 'if'): Promise<string | undefined> {
  const alias = tokenIn(dav, header);
  return alias ? dav.lockAliases?.resolve(dav.path, alias) : undefined;
}

export async function lock(dav: DavRequest): Promise<void> {
  const { files, path, request, response } = dav;
  const info = parseLockinfo(await readXmlBody(request, dav.maxXmlBytes));
  if (info?.owner && !isStorable(info.owner)) throw badXml('its owner is nested too deeply, or has an odd namespace.');
  if (!info && request.headers.if === undefined) {
    throw new SidecarError(400, 'bad_lock', 'A LOCK needs a body, or an If header with the lock to refresh.');
  }
  const depth = readDepth(request, ['0', 'infinity']);
  const asked = Number(/^\s*Second-(\d+)/i.exec(headerOf(request, 'timeout') ?? '')?.[1]);
  const seconds = Math.min(asked || MAX_LOCK_SECONDS, MAX_LOCK_SECONDS);
  const alias = info ? info.proposedToken : tokenIn(dav, 'if');
  const held = info ? undefined : await aliasedToken(dav, 'if');

  const conditions = await checkPreconditions(dav, held);
  const { lock, created, isFolder } = await files.lock(path, { info, depth, seconds }, conditions);
  const token = info && lock.token && TOKEN.test(lock.token) ? lock.token : held;
  if (alias && token) await dav.lockAliases?.remember(path, alias, token);

  if (info && token) response.setHeader('lock-token', `<${token}>`);
  const discovery = writeLockdiscovery([lock], ownHref(dav, isFolder), path.length);
  // oCIS accepts only 200, even where the lock has created the file.
  sendXml(response, created && !alias ? 201 : 200, writeDocument('prop', discovery));
}

export async function unlock(dav: DavRequest): Promise<void> {
  const named = tokenIn(dav, 'lock-token');
  const aliased = await aliasedToken(dav, 'lock-token');
  const token = aliased ?? named;
  if (!token || !TOKEN.test(token)) {
    throw new SidecarError(400, 'bad_lock_token', 'The Lock-Token header names no lock.', { field: 'Lock-Token' });
  }
  await dav.files.unlock(dav.path, token);
  if (aliased && named) await dav.lockAliases?.forget(dav.path, named);
  dav.response.writeHead(204).end();
}
