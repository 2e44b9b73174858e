import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Settings } from '../config/settings.ts';
import { joinPaths, pathBelow, pathFromText, ROOT } from '../dav/path.ts';
import type { Files } from '../files/index.ts';
import { folderOfNames } from '../files/mounts.ts';
import { SidecarError } from '../lib/errors.ts';
import type { RequestNote } from '../lib/request-note.ts';
import type { Store } from '../store/index.ts';
import { readCredentials } from '../users/credentials.ts';
import type { Users } from '../users/types.ts';
import { serveDav } from './handler.ts';
import { readUrl } from './request.ts';

export interface EmbeddedServices {
  readonly settings: Settings;
  readonly store: Pick<Store, 'checkPassword' | 'home'>;
  readonly users: Pick<Users, 'throttle'>;
  readonly files: Files;
}

export const EMBEDDED_PATH = pathFromText('/dav');
/** Version 0.1 took this much here, which is more than a share takes. */
const MAX_XML_BYTES = 1024 * 1024;

/** Only the store's own logins count, as on pass-through: no app password and no second factor. */
async function signIn({ store, users }: EmbeddedServices, authorization = '', note: RequestNote): Promise<string> {
  const credentials = readCredentials(authorization);
  const attempted = authorization ? await users.throttle.passwordAttempt(note.client, authorization) : undefined;
  const isRight =
    credentials?.scheme === 'basic' && (await store.checkPassword(credentials.user, credentials.password));
  attempted?.(isRight ? 207 : 401);
  if (isRight) return credentials.user;
  const headers = { 'www-authenticate': 'Basic realm="files", charset="UTF-8"' };
  throw new SidecarError(401, 'unauthorised', 'Sign in first.', { headers });
}

/** WebDAV at `/dav/`: the embedded store's own address, where each user reaches only their home. */
export async function serveEmbedded(
  services: EmbeddedServices,
  request: IncomingMessage,
  response: ServerResponse,
  note: RequestNote,
): Promise<void> {
  const user = await signIn(services, request.headers.authorization, note);
  note.user = user;
  const url = readUrl(request);
  const home = joinPaths(EMBEDDED_PATH, services.store.home(user));
  // Simple clients leave it out, and mean the folder's members.
  if (request.method === 'PROPFIND') request.headers.depth ??= '1';
  const dav = {
    request,
    response,
    publicUrl: services.settings.current.publicUrl,
    writable: true,
    name: user,
    url,
    maxXmlBytes: MAX_XML_BYTES,
  };

  const path = pathBelow(home, url);
  if (path) return serveDav({ ...dav, files: services.files.ownInStore(user), base: home, path });
  const [next] = pathBelow(url, home) ?? [];
  if (next === undefined || (request.method !== 'PROPFIND' && request.method !== 'OPTIONS')) {
    throw new SidecarError(403, 'forbidden', 'That is outside your home folder.');
  }
  return serveDav({ ...dav, files: folderOfNames(url.at(-1) ?? '', [next]), base: url, path: ROOT });
}
