import { contentTypeOf } from '../dav/entry.ts';
import { writeHttpDate } from '../dav/http-date.ts';
import { OCM, OCS, OWNCLOUD, wrapResponse, writePropstat } from '../dav/multistatus-writer.ts';
import { type Access, PERMISSION_PROPERTIES } from '../dav/permissions.ts';
import { type Propfind, writeName } from '../dav/propfind.ts';
import { isDeadProperty } from '../dav/storable.ts';
import { DAV, escapeXml, flat, isDav, keyOf, textOf, writeElement, type XmlName } from '../dav/xml.ts';
import type { Entry, Lock } from '../files/file-system.ts';

/** A property that is worked out from an `Entry`. */
interface LiveProperty extends XmlName {
  /** The property as an empty XML element. */
  readonly name: string;
  /** Writes the element with its value, or returns undefined if the entry has none. `depth` counts from the root. */
  write(entry: Entry, href: string, depth: number): string | undefined;
}

/** How to answer one PROPFIND body. */
export interface Plan {
  readonly kind: Propfind['kind'];
  /** What the file system is asked for, beyond the fields of an `Entry`. */
  readonly forOne: Propfind | undefined;
  /** The same for a listing, without the quota, which would cost the store one look-up for each member. */
  readonly forMembers: Propfind | undefined;
  readonly live: readonly LiveProperty[];
  readonly passed: readonly (XmlName & { readonly name: string })[];
  /** The requested properties that we never show, as empty elements for the 404 propstat. */
  readonly withheld: string;
}

function davProperty(local: string, read: (entry: Entry) => string | number | undefined): LiveProperty {
  const [name, start, end] = [flat(`<d:${local}/>`), flat(`<d:${local}>`), flat(`</d:${local}>`)];
  const write = (entry: Entry): string | undefined => {
    const value = read(entry);
    // oCIS takes a file for a folder unless its `resourcetype` is wholly empty.
    return value === undefined ? undefined : value === '' ? name : start + value + end;
  };
  return { uri: DAV, local, name, write };
}

/** A file at the root can be changed, but neither deleted nor renamed. */
function accessOf({ access, isFolder }: Entry, depth: number): Access {
  return access ?? (isFolder ? 'folder' : depth === 0 ? 'single-file' : 'file');
}

function permissionProperty(prefix: string, uri: string, local: string): LiveProperty {
  const written: Record<string, string> = {};
  for (const [access, properties] of Object.entries(PERMISSION_PROPERTIES)) {
    const value = textOf(properties.find((property) => property.uri === uri));
    written[access] = flat(`<${prefix}:${local}>${value}</${prefix}:${local}>`);
  }
  return { uri, local, name: `<${prefix}:${local}/>`, write: (entry, _, depth) => written[accessOf(entry, depth)] };
}

function writeScope(scope: Lock['scope']): string {
  return `<d:lockscope><d:${scope}/></d:lockscope><d:locktype><d:write/></d:locktype>`;
}

/**
 * The URL of a lock's root. A lock above the shared root is shown on the entry itself, since no URL here reaches it.
 */
function lockRootOf({ levelsUp }: Lock, href: string, depth: number): string {
  if (levelsUp === 0 || levelsUp > depth) return href;
  return `${href.replace(/\/$/, '').split('/').slice(0, -levelsUp).join('/')}/`;
}

export function writeLockdiscovery(locks: readonly Lock[], href: string, depth: number): string {
  const written = locks.map((lock) => {
    const owner = lock.owner ? writeElement(lock.owner) : '';
    const timeout = `<d:timeout>${lock.seconds === undefined ? 'Infinite' : `Second-${lock.seconds}`}</d:timeout>`;
    const token = lock.token ? `<d:locktoken><d:href>${escapeXml(lock.token)}</d:href></d:locktoken>` : '';
    const root = `<d:lockroot><d:href>${escapeXml(lockRootOf(lock, href, depth))}</d:href></d:lockroot>`;
    return `<d:activelock>${writeScope(lock.scope)}<d:depth>${lock.depth}</d:depth>${owner}${timeout}${token}${root}</d:activelock>`;
  });
  return `<d:lockdiscovery>${written.join('')}</d:lockdiscovery>`;
}

const LOCK_ENTRIES = `<d:lockentry>${writeScope('exclusive')}</d:lockentry><d:lockentry>${writeScope('shared')}</d:lockentry>`;

const LOCKDISCOVERY: LiveProperty = {
  uri: DAV,
  local: 'lockdiscovery',
  name: '<d:lockdiscovery/>',
  write: ({ locks }, href, depth) => locks && writeLockdiscovery(locks, href, depth),
};

const LIVE: readonly LiveProperty[] = [
  davProperty('resourcetype', ({ isFolder }) => (isFolder ? '<d:collection/>' : '')),
  davProperty('displayname', ({ name }) => escapeXml(name)),
  davProperty('getcontentlength', ({ size }) => size),
  davProperty('getcontenttype', ({ isFolder, name }) => (isFolder ? 'httpd/unix-directory' : contentTypeOf(name))),
  // The quotes are not escaped, because some clients read an ETag without an XML parser.
  davProperty('getetag', ({ etag }) => etag && `"${escapeXml(etag.slice(1, -1))}"`),
  davProperty('getlastmodified', ({ modified }) => (modified === undefined ? undefined : writeHttpDate(modified))),
  permissionProperty('oc', OWNCLOUD, 'permissions'),
  permissionProperty('ocs', OCS, 'share-permissions'),
  permissionProperty('ocm', OCM, 'share-permissions'),
  davProperty('supportedlock', ({ locks }) => locks && LOCK_ENTRIES),
  LOCKDISCOVERY,
];

const QUOTA = ['quota-available-bytes', 'quota-used-bytes'];
const PASSED_DAV = ['creationdate', 'getcontentlanguage', ...QUOTA];

/** Whether the property is passed on to the client as the file system gives it. */
function isPassed(name: XmlName): boolean {
  if (name.uri === DAV) return PASSED_DAV.includes(name.local);
  return isDeadProperty(name) || (name.uri === OWNCLOUD && name.local === 'checksums');
}

export function planPropfind({ kind, names }: Propfind): Plan {
  const liveOf = (name: XmlName): LiveProperty[] => LIVE.filter((property) => keyOf(property) === keyOf(name));
  const passed = names.filter(isPassed);
  const aboutLocks = names.some((name) => isDav(name, 'lockdiscovery') || isDav(name, 'supportedlock'));
  const wanted = aboutLocks ? [...passed, { uri: DAV, local: 'lockdiscovery' }] : passed;
  function ask(asked: readonly XmlName[]): Propfind | undefined {
    if (kind !== 'prop') return { kind: 'allprop', names: asked };
    return asked.length > 0 ? { kind, names: asked } : undefined;
  }
  return {
    kind,
    forOne: ask(wanted),
    forMembers: ask(wanted.filter(({ uri, local }) => uri !== DAV || !QUOTA.includes(local))),
    // ownCloud sends an empty `prop`, and still needs a 200 propstat, so it gets all but the lock properties.
    live: kind !== 'prop' ? LIVE : names.length > 0 ? names.flatMap(liveOf) : LIVE.slice(0, -2),
    passed: passed.map((name) => ({ ...name, name: flat(writeName(name)) })),
    withheld: names
      .filter((name) => !isPassed(name) && liveOf(name).length === 0)
      .map(writeName)
      .join(''),
  };
}

/** Writes one `response` element. The found properties go in the first propstat, since several peers read only that. */
export function describe(plan: Plan, entry: Entry, href: string, depth: number): string {
  let found = '';
  let missing = plan.withheld;
  for (const property of plan.live) {
    const xml = property.write(entry, href, depth);
    if (xml !== undefined) found += plan.kind === 'propname' ? property.name : xml;
    else if (plan.kind === 'prop') missing += property.name;
  }
  for (const { uri, local, name } of plan.passed) {
    const property = entry.properties?.find((each) => each.local === local && each.uri === uri);
    if (!property) missing += name;
    else if (plan.kind === 'prop') found += writeElement(property);
  }
  if (plan.kind !== 'prop') {
    for (const property of entry.properties?.filter(isPassed) ?? []) {
      found += plan.kind === 'propname' ? writeName(property) : writeElement(property);
    }
  }
  return wrapResponse(
    href,
    (found || !missing ? writePropstat(200, found) : '') + (missing && writePropstat(404, missing)),
  );
}
