import { DAV, elementsOf, type XmlElement, type XmlName } from './xml.ts';

/**
 * Servers keep owners, paths and links in these namespaces, and Apache's `executable` turns an upload into a program.
 */
const SERVER_NAMESPACES =
  /^https?:\/\/(?:apache\.org\/dav|owncloud\.org|nextcloud\.(?:org|com)|sabredav\.org|open-collaboration-services\.org|open-cloud-mesh\.org|subversion\.tigris\.org)\//;

/** Whether a property is a custom ("dead") one, on which no server acts. Clients may set only those. */
export function isDeadProperty({ uri, local }: XmlName): boolean {
  return uri === DAV ? local === 'getcontentlanguage' : !SERVER_NAMESPACES.test(uri);
}

/** A listing wraps a value in several more elements, and has to stay within `MAX_XML_DEPTH`. */
export const MAX_VALUE_DEPTH = 16;

/** lighttpd writes a namespace back unescaped, and the Nephele server splits one at `%%`. */
const PLAIN_NAMESPACE = /^(?:[\w.~:/?#@!$()*+,;=[\]-]|%[\da-f]{2})*$/i;

/** The Nephele server uses names as the keys of plain objects. */
function isPlain({ uri, local }: XmlName): boolean {
  return PLAIN_NAMESPACE.test(uri) && !(local in Object.prototype);
}

/**
 * Whether every store can list this property value or lock owner again. A value that a store writes back wrongly would
 * make the whole folder unreadable, in every share that contains it.
 */
export function isStorable(element: XmlElement, depth = 1): boolean {
  return (
    depth <= MAX_VALUE_DEPTH &&
    [element, ...(element.attributes ?? [])].every(isPlain) &&
    elementsOf(element).every((child) => isStorable(child, depth + 1))
  );
}
