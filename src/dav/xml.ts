import { SaxesParser, type SaxesTagNS } from 'saxes';

export const DAV = 'DAV:';
export const XML_DECLARATION = '<?xml version="1.0" encoding="utf-8"?>\n';
export const XML_CONTENT_TYPE = 'application/xml; charset=utf-8';
export const MAX_XML_DEPTH = 32;
/** Limits a namespace, because a client declares it once but we write it out at every element that uses it. */
const MAX_NAMESPACE_LENGTH = 256;
// biome-ignore lint/suspicious/noControlCharactersInRegex: these are the characters that XML forbids
export const NOT_XML = /[\0-\x08\v\f\x0E-\x1F\uFFFE\uFFFF]/g;

const XML_NAMESPACE = 'http://www.w3.org/XML/1998/namespace';
const XMLNS_NAMESPACE = 'http://www.w3.org/2000/xmlns/';

export interface XmlName {
  readonly uri: string;
  readonly local: string;
}

export interface XmlAttribute extends XmlName {
  readonly value: string;
}

export interface XmlElement extends XmlName {
  readonly attributes?: readonly XmlAttribute[];
  readonly children: (XmlElement | string)[];
}

export function davElement(local: string, ...children: (XmlElement | string)[]): XmlElement {
  return { uri: DAV, local, children };
}

/** `{namespace}name`, for use as a key. */
export function keyOf(name: XmlName): string {
  return `{${name.uri}}${name.local}`;
}

export function isDav(node: XmlName | string, local: string): boolean {
  return typeof node !== 'string' && node.local === local && node.uri === DAV;
}

export function elementsOf(parent: XmlElement | undefined): XmlElement[] {
  return parent ? parent.children.filter((child) => typeof child !== 'string') : [];
}

export function davChild(parent: XmlElement | undefined, local: string): XmlElement | undefined {
  return parent?.children.find((child): child is XmlElement => isDav(child, local));
}

/** The element's own text, trimmed. */
export function textOf(element: XmlElement | undefined): string {
  let text = '';
  for (const child of element?.children ?? []) if (typeof child === 'string') text += child;
  return text.trim();
}

const SPECIAL = /[&<>"\t\n\r]/;
const EVERY_SPECIAL = new RegExp(SPECIAL, 'g');
const ENTITIES: Readonly<Record<string, string>> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };

/** Safe in text and in a double-quoted attribute. */
export function escapeXml(text: string): string {
  if (!SPECIAL.test(text)) return text;
  return text.replace(EVERY_SPECIAL, (character) => ENTITIES[character] ?? `&#${character.charCodeAt(0)};`);
}

/**
 * Flattens a string that is written often. V8 stores a concatenated string as its parts, and walks them at every use.
 */
export function flat(markup: string): string {
  return Buffer.from(markup).toString();
}

function qualify({ uri, local }: XmlName, prefix: string): { name: string; declaration: string } {
  if (uri === '') return { name: local, declaration: '' };
  if (uri === DAV) return { name: `d:${local}`, declaration: '' };
  if (uri === XML_NAMESPACE) return { name: `xml:${local}`, declaration: '' };
  return { name: `${prefix}:${local}`, declaration: ` xmlns:${prefix}="${escapeXml(uri)}"` };
}

/** Writes an element for a document that binds `d` to `DAV:` and has no default namespace. */
export function writeElement(element: XmlElement): string {
  const { name, declaration } = qualify(element, 'x');
  let xml = `<${name}${declaration}`;
  element.attributes?.forEach((attribute, index) => {
    const qualified = qualify(attribute, `a${index}`);
    xml += `${qualified.declaration} ${qualified.name}="${escapeXml(attribute.value)}"`;
  });
  if (element.children.length === 0) return `${xml}/>`;
  xml += '>';
  for (const child of element.children) xml += typeof child === 'string' ? escapeXml(child) : writeElement(child);
  return `${xml}</${name}>`;
}

/** A whole document whose root is `DAV:local`. `content` is XML already. */
export function writeDocument(local: string, content: string): string {
  return `${XML_DECLARATION}<d:${local} xmlns:d="DAV:">${content}</d:${local}>\n`;
}

function toElement(tag: SaxesTagNS): XmlElement {
  let attributes: XmlAttribute[] | undefined;
  for (const key in tag.attributes) {
    const attribute = tag.attributes[key];
    if (!attribute || attribute.uri === XMLNS_NAMESPACE) continue;
    attributes ??= [];
    attributes.push({ uri: attribute.uri, local: attribute.local, value: attribute.value });
  }
  return { uri: tag.uri, local: tag.local, attributes, children: [] };
}

export interface XmlEvents {
  /** Called when the root opens. Children are never added to it, so memory does not grow with the document's length. */
  root(element: XmlElement): void;
  /** A child of the root is complete. `end` is how many characters have been read. */
  child(element: XmlElement, end: number): void;
  /** The namespace of a prefix that the document does not declare. */
  resolvePrefix?(prefix: string): string | undefined;
}

export interface XmlParser {
  write(text: string): void;
  close(): void;
}

/** A streaming parser. It throws on XML that is not well formed, has a DTD, or is nested too deeply. */
export function createXmlParser(events: XmlEvents): XmlParser {
  const parser = new SaxesParser({
    xmlns: true,
    position: false,
    // XML 1.1 admits control characters, which could not be written again as 1.0.
    defaultXMLVersion: '1.0',
    forceXMLVersion: true,
    resolvePrefix: events.resolvePrefix,
  });
  const open: XmlElement[] = [];
  const addText = (text: string): void => {
    if (open.length > 1) open[open.length - 1]?.children.push(text);
  };
  // Keep to six handlers: with a seventh, V8 switches the parser object to a slow dictionary layout.
  parser.on('doctype', () => parser.fail('a DTD is not allowed.'));
  parser.on('attribute', ({ name, value }) => {
    if (value.length > MAX_NAMESPACE_LENGTH && name.startsWith('xmlns')) {
      parser.fail(`a namespace is longer than ${MAX_NAMESPACE_LENGTH} characters.`);
    }
  });
  parser.on('text', addText);
  parser.on('cdata', addText);
  parser.on('opentag', (tag) => {
    if (open.length >= MAX_XML_DEPTH) parser.fail(`elements are nested more than ${MAX_XML_DEPTH} deep.`);
    const element = toElement(tag);
    if (open.length === 0) events.root(element);
    else if (open.length > 1) open[open.length - 1]?.children.push(element);
    open.push(element);
  });
  parser.on('closetag', () => {
    const element = open.pop();
    if (element && open.length === 1) events.child(element, parser.position);
  });
  return parser;
}

/** Reads a short document whole. */
export function parseXml(text: string, resolvePrefix?: XmlEvents['resolvePrefix']): XmlElement {
  let name: XmlName = { uri: '', local: '' };
  const children: XmlElement[] = [];
  const parser = createXmlParser({
    root: (element) => {
      name = element;
    },
    child: (element) => children.push(element),
    resolvePrefix,
  });
  parser.write(text);
  parser.close();
  return { uri: name.uri, local: name.local, children };
}
