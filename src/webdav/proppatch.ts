import { parseHttpDate, parseUnixTime } from '../dav/http-date.ts';
import { sendMultistatus, wrapResponse, writePropstat } from '../dav/multistatus-writer.ts';
import { writeName } from '../dav/propfind.ts';
import { type PropertyChange, parseProppatch } from '../dav/proppatch.ts';
import { readXmlBody } from '../dav/request-body.ts';
import { isDeadProperty, isStorable } from '../dav/storable.ts';
import { isDav, keyOf, textOf, type XmlName } from '../dav/xml.ts';
import { notFound } from '../files/errors.ts';
import type { ChangeOptions } from '../files/file-system.ts';
import { checkPreconditions } from './preconditions.ts';
import { type DavRequest, ownHref } from './request.ts';

type StatusOf = (name: XmlName) => number;

const WINDOWS_TIME = '{urn:schemas-microsoft-com:}Win32LastModifiedTime';

/** The modification time that Nextcloud, rclone or Windows sets after an upload. */
function modifiedIn(changes: readonly PropertyChange[]): number | undefined {
  const time = changes.findLast(
    ({ action, property }) => action === 'set' && (isDav(property, 'lastmodified') || keyOf(property) === WINDOWS_TIME),
  );
  return time && (parseUnixTime(textOf(time.property)) ?? parseHttpDate(textOf(time.property)));
}

/** Makes all of the changes, or none. */
async function apply(dav: DavRequest, changes: readonly PropertyChange[], options: ChangeOptions): Promise<StatusOf> {
  const custom = changes.filter(({ property }) => !isDav(property, 'lastmodified'));
  const refused = custom.map(({ property }) => property).filter((each) => !isDeadProperty(each) || !isStorable(each));
  if (refused.length > 0) return (name) => (refused.some((each) => keyOf(each) === keyOf(name)) ? 403 : 424);

  const results = custom.length > 0 ? await dav.files.setProperties(dav.path, custom, options) : [];
  const statuses = new Map(results.map((result) => [keyOf(result), result.status]));
  const allDone = results.every(({ status }) => status < 300);
  const modified = modifiedIn(changes);
  // A time that cannot be kept is still answered with 200, since Nextcloud takes the mount offline for a refusal.
  if (allDone && modified !== undefined) await dav.files.setModified(dav.path, modified, options);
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

export async function proppatch(dav: DavRequest): Promise<void> {
  const changes = parseProppatch(await readXmlBody(dav.request, dav.maxXmlBytes));
  const entry = await dav.files.stat(dav.path);
  if (!entry) throw notFound();
  const statusOf = await apply(dav, changes, { ...(await checkPreconditions(dav)), isFolder: entry.isFolder });
  sendMultistatus(dav.response, wrapResponse(ownHref(dav, entry.isFolder), writePropstats(changes, statusOf)));
}
