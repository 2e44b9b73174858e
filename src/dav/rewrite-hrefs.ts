import { isDav, textOf, type XmlElement } from './xml.ts';

/** Gives the href under our door for one of the server's own, or undefined if it lies outside the share. */
export type MapHref = (href: string) => string | undefined;

/** Lock tokens and mail addresses are hrefs too, but name nothing on a server. */
const NOT_A_LOCATION = /^(?!https?:|file:)[a-z][a-z0-9+.-]*:/i;

/**
 * A property, or the answer to a LOCK, with every href moved under our door. One that leads outside the share is
 * dropped, except that the root of a lock becomes `ownHref`. A lock's owner is the client's own text, and stays.
 */
export function rewriteHrefs(element: XmlElement, mapHref: MapHref, ownHref?: string): XmlElement {
  if (isDav(element, 'owner') || element.children.length === 0) return element;
  const children = element.children.flatMap((child): (XmlElement | string)[] => {
    if (typeof child === 'string') return [child];
    if (!isDav(child, 'href')) return [rewriteHrefs(child, mapHref, ownHref)];
    const href = textOf(child);
    if (NOT_A_LOCATION.test(href) || isDav(element, 'locktoken')) return [child];
    const mapped = mapHref(href) ?? (isDav(element, 'lockroot') ? ownHref : undefined);
    return mapped === undefined ? [] : [{ ...child, children: [mapped] }];
  });
  return { ...element, children };
}
