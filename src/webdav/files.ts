import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Settings } from '../config/settings.ts';
import { ROOT, slicePath } from '../dav/path.ts';
import { folderOfNames } from '../files/mounts.ts';
import type { RequestNote } from '../lib/request-note.ts';
import { type UserFilesServices, userFiles } from '../sharing/user-files.ts';
import type { Users } from '../users/types.ts';
import { serveDav } from './handler.ts';
import { readUrl } from './request.ts';

interface Services extends UserFilesServices {
  readonly settings: Settings;
  readonly users: Users;
}

/** The number of segments in `/ocm/files`. */
const BASE_LENGTH = 2;

/** WebDAV at `/ocm/files/`: a user's home, spaces and received shares. `/` and `/ocm` list the way down to it. */
export async function serveFiles(
  services: Services,
  request: IncomingMessage,
  response: ServerResponse,
  note: RequestNote,
): Promise<void> {
  const { publicUrl } = services.settings.current;
  const url = readUrl(request);
  const identity = await services.users.authenticate(
    request.headers.authorization,
    note,
    'files',
    request.method ?? '',
  );
  if (url.length < BASE_LENGTH) {
    const files = folderOfNames(url[0] ?? '', url.length === 0 ? ['ocm'] : ['files', 'received']);
    return serveDav({ request, response, publicUrl, files, writable: true, name: '', url, base: url, path: ROOT });
  }
  const [base, path] = [slicePath(url, 0, BASE_LENGTH), slicePath(url, BASE_LENGTH)];
  const files = userFiles(services, identity, note);
  return serveDav({
    request,
    response,
    publicUrl,
    files,
    writable: !identity.readOnly,
    name: 'files',
    url,
    base,
    path,
  });
}
