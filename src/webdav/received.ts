import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Settings } from '../config/settings.ts';
import { slicePath } from '../dav/path.ts';
import type { RequestNote } from '../lib/request-note.ts';
import type { Received } from '../sharing/received/index.ts';
import type { Users } from '../users/index.ts';
import { serveDav } from './handler.ts';
import { readUrl } from './request.ts';

interface Services {
  readonly settings: Settings;
  readonly users: Users;
  readonly received: Received;
}

/** The number of segments in `/ocm/received`. */
const BASE_LENGTH = 2;
/** A read-only share can still be renamed, and copied from. */
const ALWAYS_OFFERED = ['GET', 'HEAD', 'PROPFIND', 'COPY', 'MOVE'];

/** WebDAV at `/ocm/received/`: the shares that a user has accepted. */
export async function serveReceived(
  { settings, users, received }: Services,
  request: IncomingMessage,
  response: ServerResponse,
  note: RequestNote,
): Promise<void> {
  const { method = '' } = request;
  const url = readUrl(request);
  const identity = await users.authenticate(request.headers.authorization, note, 'received', method);
  const [base, path] = [slicePath(url, 0, BASE_LENGTH), slicePath(url, BASE_LENGTH)];
  const writable =
    path[0] === undefined || ALWAYS_OFFERED.includes(method) || (await received.mayWrite(identity, path[0]));
  const files = received.folder(identity, note);
  const { publicUrl } = settings.current;
  return serveDav({ request, response, publicUrl, files, writable, name: 'received', url, base, path });
}
