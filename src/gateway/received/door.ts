import type { IncomingMessage, ServerResponse } from 'node:http';
import { splitUrl } from '../../dav/href.ts';
import { pathFromUrl, slicePath } from '../../dav/path.ts';
import { methodNotAllowed, READ_METHODS, readOnly, WRITE_METHODS } from '../../dav/request.ts';
import { SidecarError } from '../../lib/errors.ts';
import { signalOf } from '../../lib/relay.ts';
import type { RequestNote } from '../../lib/request-note.ts';
import type { OpenShare, Sharing } from '../../sharing/index.ts';
import type { Identity, Users } from '../../users/index.ts';
import { copyOrMove, lock, makeFolder, patchProperties, remove, unlock } from './changes.ts';
import { download, put } from './content.ts';
import { requireInside } from './listing.ts';
import type { Memories } from './memory.ts';
import { overviewOf } from './overview.ts';
import { propfind, propfindTop } from './propfind.ts';
import type { Remote } from './remote.ts';
import { discard } from './replies.ts';
import type { TokenServices } from './tokens.ts';
import type { Visit } from './visit.ts';

export interface DoorServices extends TokenServices {
  readonly users: Users;
  readonly sharing: Sharing;
}

interface Door {
  readonly services: DoorServices;
  readonly memories: Memories;
  reach(share: OpenShare): Promise<Remote>;
}

/** The segments of `/ocm/received`. */
const TOP = 2;
const HANDLERS = new Map<string, (visit: Visit) => Promise<void>>([
  ['OPTIONS', options],
  ['PROPFIND', propfind],
  ['GET', download],
  ['HEAD', download],
  ['PUT', put],
  ['MKCOL', makeFolder],
  ['DELETE', remove],
  ['MOVE', copyOrMove],
  ['COPY', copyOrMove],
  ['PROPPATCH', patchProperties],
  ['LOCK', lock],
  ['UNLOCK', unlock],
]);

export async function handleReceived(
  door: Door,
  request: IncomingMessage,
  response: ServerResponse,
  note: RequestNote,
): Promise<void> {
  const { users, sharing, settings } = door.services;
  const signal = signalOf(response);
  const method = request.method ?? '';
  const whole = pathFromUrl(splitUrl(request.url ?? '').path);
  const identity = await users.authenticate(request.headers.authorization, note, 'received', method);
  const handler = HANDLERS.get(method);
  if (!handler) throw methodNotAllowed(`${method} is not a WebDAV method.`);

  const folder = whole[TOP];
  if (folder === undefined) return serveTop(door, identity, request, response);
  const share = await sharing.inbox.openFolder(identity, folder).catch((error: unknown) => {
    const creates = whole.length === TOP + 1 && ['PUT', 'MKCOL', 'LOCK'].includes(method);
    throw creates && error instanceof SidecarError && error.status === 404 ? onlyShares() : error;
  });
  note.share = share.id;
  note.peer = share.peer;
  const [root, path] = [slicePath(whole, 0, TOP + 1), slicePath(whole, TOP + 1)];
  if (!share.write && WRITE_METHODS.includes(method)) throw readOnly();

  const remote = await door.reach(share);
  await requireInside(remote, path, signal);
  await handler({ request, response, remote, publicHost: settings.host, root, path, signal });
}

function onlyShares(): SidecarError {
  return new SidecarError(403, 'read_only', 'This folder holds only the shares that you have accepted.');
}

async function serveTop(
  { services, memories, reach }: Door,
  identity: Identity,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  const { inbox } = services.sharing;
  // Clients decide here whether the whole mount can be written to, and macOS wants locks for that.
  if (request.method === 'OPTIONS') return sendOptions(response, [...HANDLERS.keys()]);
  if (WRITE_METHODS.includes(request.method ?? '')) throw onlyShares();
  if (request.method !== 'PROPFIND') throw methodNotAllowed('This is a WebDAV folder. Open it with a WebDAV client.');
  await propfindTop(request, response, async () => {
    const shares = (await inbox.openable(identity)).filter(({ protocols }) =>
      protocols.some((protocol) => protocol === 'webdav' || protocol === 'datatx'),
    );
    return overviewOf(shares, memories, async ({ id }) => reach(await inbox.open(identity, id)));
  });
}

async function options({ response, remote, path, signal }: Visit): Promise<void> {
  if (!remote.share.write) return sendOptions(response, READ_METHODS);
  const reply = await remote.send({ method: 'OPTIONS', path, signal });
  discard(reply);
  const locks = String(reply.headers.dav)
    .split(',')
    .some((level) => level.trim() === '2');
  sendOptions(
    response,
    [...HANDLERS.keys()].filter((method) => locks || !method.endsWith('LOCK')),
  );
}

function sendOptions(response: ServerResponse, methods: readonly string[]): void {
  const dav = methods.includes('LOCK') ? '1, 2' : '1';
  response.writeHead(200, { dav, allow: methods.join(', '), 'ms-author-via': 'DAV', 'content-length': 0 }).end();
}
