import { MAX_PROPERTIES, writeName } from './propfind.ts';
import { badXml, parseBody } from './request-body.ts';
import { DAV, davChild, elementsOf, writeDocument, writeElement, type XmlElement } from './xml.ts';

export interface PropertyChange {
  readonly action: 'set' | 'remove';
  readonly property: XmlElement;
}

/** The changes in document order, which is the order that they apply in. */
export function parseProppatch(text: string): PropertyChange[] {
  const changes: PropertyChange[] = [];
  for (const element of elementsOf(parseBody(text, 'propertyupdate'))) {
    const action = element.local;
    if (element.uri !== DAV || (action !== 'set' && action !== 'remove')) continue;
    for (const property of elementsOf(davChild(element, 'prop'))) changes.push({ action, property });
  }
  if (changes.length === 0) throw badXml('it sets and removes nothing.');
  if (changes.length > MAX_PROPERTIES) throw badXml(`it names more than ${MAX_PROPERTIES} properties.`);
  return changes;
}

export function writeProppatch(changes: readonly PropertyChange[]): string {
  const written = changes.map(({ action, property }) => {
    const content = action === 'set' ? writeElement(property) : writeName(property);
    return `<d:${action}><d:prop>${content}</d:prop></d:${action}>`;
  });
  return writeDocument('propertyupdate', written.join(''));
}
