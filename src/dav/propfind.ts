import { badXml, parseBody } from './request-body.ts';
import { DAV, davChild, elementsOf, keyOf, writeDocument, writeElement, type XmlName } from './xml.ts';

export const MAX_PROPERTIES = 256;
/** Limits the names that a PROPFIND asks for, because the reply repeats them for every entry. */
const MAX_NAMES_LENGTH = 16_384;

export interface Propfind {
  readonly kind: 'prop' | 'allprop' | 'propname';
  /** The properties asked for; with `allprop`, those in `include`. Each appears once. */
  readonly names: readonly XmlName[];
}

export function parsePropfind(text: string): Propfind {
  if (text === '') return { kind: 'allprop', names: [] };
  const document = parseBody(text, 'propfind');
  for (const element of elementsOf(document)) {
    const kind = element.local;
    // oCIS and OpenCloud put `allprop` in no namespace.
    if (element.uri !== DAV && element.uri !== '') continue;
    if (kind !== 'prop' && kind !== 'allprop' && kind !== 'propname') continue;
    const listed = elementsOf(kind === 'prop' ? element : davChild(document, 'include'));
    if (listed.length > MAX_PROPERTIES) throw badXml(`it names more than ${MAX_PROPERTIES} properties.`);
    const names = new Map(listed.map(({ uri, local }) => [keyOf({ uri, local }), { uri, local }]));
    if ([...names.values()].map(writeName).join('').length > MAX_NAMES_LENGTH) {
      throw badXml(`its property names are longer than ${MAX_NAMES_LENGTH} characters together.`);
    }
    return { kind, names: [...names.values()] };
  }
  throw badXml('it must hold prop, allprop or propname.');
}

export function writeName({ uri, local }: XmlName): string {
  return writeElement({ uri, local, children: [] });
}

export function writePropfind({ kind, names }: Propfind): string {
  const listed = names.map(writeName).join('');
  if (kind === 'prop') return writeDocument('propfind', `<d:prop>${listed}</d:prop>`);
  const include = kind === 'allprop' && listed ? `<d:include>${listed}</d:include>` : '';
  return writeDocument('propfind', `<d:${kind}/>${include}`);
}
