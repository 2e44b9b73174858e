import { ENTRY_PROPERTIES, entryOf, propertyOf } from '../../dav/entry.ts';
import { pathOfHref } from '../../dav/href.ts';
import { pathBelow, type SafePath } from '../../dav/path.ts';
import { type Propfind, writePropfind } from '../../dav/propfind.ts';
import type { DavResponse } from '../../dav/response.ts';
import { DAV, davChild, elementsOf, isDav, textOf, type XmlElement, type XmlName } from '../../dav/xml.ts';
import type { Entry, Lock } from '../file-system.ts';

export const ENTRY_QUERY = writePropfind({ kind: 'prop', names: ENTRY_PROPERTIES });
export const LOCK_TOKEN = /^[\x21-\x3B=\x3F-\x7E]{1,512}$/;

/** A listing leaves these out, since they would cost the server a look-up for each member. */
const QUOTA = ['quota-available-bytes', 'quota-used-bytes'];
/** Mail addresses and URNs are hrefs too, but name nothing on a server. */
const NOT_A_LOCATION = /^(?!https?:|file:)[a-z][a-z0-9+.-]*:/i;

const queries = new WeakMap<Propfind, readonly [string, string]>();

function isEntryProperty(name: XmlName): boolean {
  return ENTRY_PROPERTIES.some(({ local }) => isDav(name, local));
}

/** The body of a PROPFIND for an entry's fields and these further properties. */
export function queryFor(wanted: Propfind | undefined, depth: 0 | 1): string {
  if (!wanted) return ENTRY_QUERY;
  let bodies = queries.get(wanted);
  if (!bodies) {
    const names = wanted.names.filter((name) => !isEntryProperty(name));
    const ask = (names: readonly XmlName[]): string =>
      writePropfind(
        wanted.kind === 'prop' ? { kind: 'prop', names: [...ENTRY_PROPERTIES, ...names] } : { kind: 'allprop', names },
      );
    bodies = [ask(names), ask(names.filter(({ uri, local }) => uri !== DAV || !QUOTA.includes(local)))];
    queries.set(wanted, bodies);
  }
  return bodies[depth];
}

export function isFolderIn(response: DavResponse): boolean {
  return davChild(propertyOf(response, DAV, 'resourcetype'), 'collection') !== undefined;
}

/** The locks in a `lockdiscovery` element. `urlPath` is the whole path of the URL that it is about. */
export function locksIn(discovery: XmlElement | undefined, urlPath: SafePath | undefined): Lock[] {
  return elementsOf(discovery)
    .filter((element) => isDav(element, 'activelock'))
    .map((lock) => {
      const hrefIn = (local: string): string => textOf(davChild(davChild(lock, local), 'href'));
      const token = hrefIn('locktoken');
      const root = hrefIn('lockroot') ? pathOfHref(hrefIn('lockroot')) : undefined;
      const seconds = /^Second-(\d{1,10})$/i.exec(textOf(davChild(lock, 'timeout')))?.[1];
      return {
        token: LOCK_TOKEN.test(token) ? token : undefined,
        scope: davChild(davChild(lock, 'lockscope'), 'shared') ? 'shared' : 'exclusive',
        depth: textOf(davChild(lock, 'depth')) === '0' ? '0' : 'infinity',
        owner: davChild(lock, 'owner'),
        seconds: seconds === undefined ? undefined : Number(seconds),
        levelsUp: (root && urlPath && pathBelow(root, urlPath)?.length) || 0,
      };
    });
}

function withoutUrls(element: XmlElement): XmlElement {
  if (element.children.every((child) => typeof child === 'string')) return element;
  const children = element.children.flatMap((child): (XmlElement | string)[] => {
    if (typeof child === 'string') return [child];
    if (isDav(child, 'href')) return NOT_A_LOCATION.test(textOf(child)) ? [child] : [];
    return [withoutUrls(child)];
  });
  return { ...element, children };
}

/** What a response says of a file or folder, with the further properties that were asked for. */
export function toEntry(response: DavResponse, name: string, wanted: Propfind | undefined): Entry {
  const entry = entryOf(response, name);
  if (!wanted || (wanted.kind === 'prop' && wanted.names.length === 0)) return entry;
  let properties: XmlElement[] | undefined;
  let locks: Lock[] | undefined;
  for (const propstat of response.propstats) {
    if (propstat.status !== 200) continue;
    for (const property of propstat.properties) {
      if (isDav(property, 'lockdiscovery')) {
        locks = property.children.length > 0 ? locksIn(property, pathOfHref(response.href)) : [];
      } else if (!isEntryProperty(property)) {
        properties ??= [];
        properties.push(withoutUrls(property));
      }
    }
  }
  return properties || locks ? Object.assign(entry, { properties, locks }) : entry;
}
