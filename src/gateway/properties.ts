import { ENTRY_PROPERTIES, propertyOf } from '../dav/entry.ts';
import { writeHttpDate } from '../dav/http-date.ts';
import type { DavResponse } from '../dav/multistatus-reader.ts';
import { OCM, OCS, OWNCLOUD, wrapResponse, writePropstat } from '../dav/multistatus-writer.ts';
import { type Access, PERMISSION_PROPERTIES } from '../dav/permissions.ts';
import { type Propfind, writeName, writePropfind } from '../dav/propfind.ts';
import { type MapHref, rewriteHrefs } from '../dav/rewrite-hrefs.ts';
import type { TreeEntry } from '../dav/tree.ts';
import { DAV, escapeXml, flat, keyOf, textOf, writeElement, type XmlElement, type XmlName } from '../dav/xml.ts';

export interface Described {
  readonly href: string;
  readonly entry: TreeEntry;
  readonly access: Access;
  /** What the server behind the door said, for the properties that are passed on. */
  readonly response?: DavResponse;
  readonly mapHref?: MapHref;
}

interface OwnProperty extends XmlName {
  /** The empty element. */
  readonly name: string;
  /** The element with its value; undefined where the entry has none. */
  write(entry: TreeEntry, access: Access): string | undefined;
}

/** How to answer one PROPFIND body. */
export interface Plan {
  readonly kind: Propfind['kind'];
  /** The body for the server behind the door, which is asked only for what we cannot tell ourselves. */
  readonly upstream: string;
  /** The same without the quota, which would cost that server a look-up for each member. */
  readonly upstreamForMembers: string;
  readonly own: readonly OwnProperty[];
  readonly passed: readonly (XmlName & { readonly name: string })[];
  /** The empty elements of what is never shown. */
  readonly withheld: string;
}

function davProperty(local: string, read: (entry: TreeEntry) => string | number | undefined): OwnProperty {
  const [name, start, end] = [flat(`<d:${local}/>`), flat(`<d:${local}>`), flat(`</d:${local}>`)];
  const write = (entry: TreeEntry): string | undefined => {
    const value = read(entry);
    // oCIS takes a file for a folder unless its `resourcetype` is wholly empty.
    return value === undefined ? undefined : value === '' ? name : start + value + end;
  };
  return { uri: DAV, local, name, write };
}

function permissionProperty(prefix: string, uri: string, local: string): OwnProperty {
  const written: Record<string, string> = {};
  for (const [access, properties] of Object.entries(PERMISSION_PROPERTIES)) {
    const value = textOf(properties.find((property) => property.uri === uri));
    written[access] = flat(`<${prefix}:${local}>${value}</${prefix}:${local}>`);
  }
  return { uri, local, name: `<${prefix}:${local}/>`, write: (_, access) => written[access] };
}

const OWN: readonly OwnProperty[] = [
  davProperty('resourcetype', ({ isFolder }) => (isFolder ? '<d:collection/>' : '')),
  davProperty('displayname', ({ name }) => escapeXml(name)),
  davProperty('getcontentlength', ({ size }) => size),
  davProperty('getcontenttype', ({ isFolder, contentType }) =>
    isFolder ? 'httpd/unix-directory' : contentType && escapeXml(contentType),
  ),
  // The quotes stay as they are, since some clients read an ETag without an XML parser.
  davProperty('getetag', ({ etag }) => etag && `"${escapeXml(etag.slice(1, -1))}"`),
  davProperty('getlastmodified', ({ modified }) => (modified === undefined ? undefined : writeHttpDate(modified))),
  permissionProperty('oc', OWNCLOUD, 'permissions'),
  permissionProperty('ocs', OCS, 'share-permissions'),
  permissionProperty('ocm', OCM, 'share-permissions'),
];

const QUOTA = ['quota-available-bytes', 'quota-used-bytes'];
const PASSED_DAV = ['creationdate', 'getcontentlanguage', 'lockdiscovery', 'supportedlock', ...QUOTA];
/** Servers keep owners, paths and links in these, and Apache's `executable` turns an upload into a program. */
const SERVER_NAMESPACES =
  /^https?:\/\/(?:apache\.org\/dav|owncloud\.org|nextcloud\.(?:org|com)|sabredav\.org|open-collaboration-services\.org|open-cloud-mesh\.org|subversion\.tigris\.org)\//;

/** Whether a client may set the property: one that clients make up, and no server acts on. */
export function isDeadProperty({ uri, local }: XmlName): boolean {
  return uri === DAV ? local === 'getcontentlanguage' : !SERVER_NAMESPACES.test(uri);
}

function isPassed(name: XmlName): boolean {
  if (name.uri === DAV) return PASSED_DAV.includes(name.local);
  return isDeadProperty(name) || (name.uri === OWNCLOUD && name.local === 'checksums');
}

export function planPropfind({ kind, names }: Propfind): Plan {
  const ownOf = (name: XmlName): OwnProperty[] => OWN.filter((property) => keyOf(property) === keyOf(name));
  const passed = names.filter(isPassed);
  const ask = (wanted: readonly XmlName[]): string =>
    writePropfind(
      kind === 'prop' ? { kind, names: [...ENTRY_PROPERTIES, ...wanted] } : { kind: 'allprop', names: wanted },
    );
  return {
    kind,
    upstream: ask(passed),
    upstreamForMembers: ask(passed.filter(({ uri, local }) => uri !== DAV || !QUOTA.includes(local))),
    // ownCloud lists with an empty `prop`, and needs a 200 propstat all the same.
    own: kind === 'prop' && names.length > 0 ? names.flatMap(ownOf) : OWN,
    passed: passed.map((name) => ({ ...name, name: flat(writeName(name)) })),
    withheld: names
      .filter((name) => !isPassed(name) && ownOf(name).length === 0)
      .map(writeName)
      .join(''),
  };
}

function everyPassed(response: DavResponse | undefined): XmlElement[] {
  return (
    response?.propstats.flatMap(({ status, properties }) => (status === 200 ? properties.filter(isPassed) : [])) ?? []
  );
}

const NOWHERE: MapHref = () => undefined;

/** One `response` element. All that was found is in the first propstat, the only one that several peers read. */
export function describe(plan: Plan, { href, entry, access, response, mapHref = NOWHERE }: Described): string {
  let found = '';
  let missing = plan.withheld;
  for (const property of plan.own) {
    const xml = property.write(entry, access);
    if (xml !== undefined) found += plan.kind === 'propname' ? property.name : xml;
    else if (plan.kind === 'prop') missing += property.name;
  }
  for (const { uri, local, name } of plan.passed) {
    const property = response && propertyOf(response, uri, local);
    if (!property) missing += name;
    else if (plan.kind === 'prop') found += writeElement(rewriteHrefs(property, mapHref, href));
  }
  if (plan.kind !== 'prop') {
    for (const property of everyPassed(response)) {
      found += plan.kind === 'propname' ? writeName(property) : writeElement(rewriteHrefs(property, mapHref, href));
    }
  }
  return wrapResponse(
    href,
    (found || !missing ? writePropstat(200, found) : '') + (missing && writePropstat(404, missing)),
  );
}
