import { readFile, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { DAV, type XmlAttribute, type XmlElement, type XmlName } from '../dav/xml.ts';
import { isAbsent } from './disk.ts';

// Version 0.1 kept custom properties as JSON, in `NAME.nephelemeta` beside a file and in `.nephelemeta` inside a
// folder. These files are read, and move and go with their file. New properties go to the database.

export const PROPERTY_FILE_SUFFIX = '.nephelemeta';

/** An element as xml2js parses it: `_` is its text, `$` its attributes, and each other key a list of children. */
type Stored = string | { readonly [key: string]: unknown };

/** `NAMESPACE%%NAME`, or only the name in `DAV:`. */
function nameOf(key: string): XmlName {
  const split = key.lastIndexOf('%%');
  return split < 0 ? { uri: DAV, local: key } : { uri: key.slice(0, split), local: key.slice(split + 2) };
}

function attributesOf(stored: object, element: XmlName): XmlAttribute[] {
  return Object.entries(stored).flatMap(([key, value]) => {
    if (key === 'xmlns' || key.startsWith('xmlns:')) return [];
    if (key.startsWith('xml:')) return { uri: 'http://www.w3.org/XML/1998/namespace', local: key.slice(4), value };
    // An attribute with no namespace was stored under that of its element.
    const { uri, local } = nameOf(key);
    return { uri: uri === element.uri ? '' : uri, local, value };
  });
}

function elementOf(key: string, stored: Stored): XmlElement {
  const name = nameOf(key);
  if (typeof stored === 'string') return { ...name, children: stored ? [stored] : [] };
  const { _: text, $: attributes, ...members } = stored;
  const children = Object.entries(members).flatMap(([member, values]) =>
    [values].flat().map((value) => elementOf(member, value as Stored)),
  );
  return {
    ...name,
    attributes: attributesOf(attributes ?? {}, name),
    children: typeof text === 'string' ? [text, ...children] : children,
  };
}

/** A file that is missing or damaged holds no properties: it must not keep its folder from being listed. */
export async function readPropertyFile(file: string, isFolder: boolean): Promise<XmlElement[]> {
  try {
    const text = await readFile(isFolder ? join(file, PROPERTY_FILE_SUFFIX) : file + PROPERTY_FILE_SUFFIX, 'utf8');
    return Object.entries<Stored>(JSON.parse(text).props ?? {}).map(([key, stored]) => elementOf(key, stored));
  } catch {
    return [];
  }
}

export async function removePropertyFile(file: string): Promise<void> {
  await rm(file + PROPERTY_FILE_SUFFIX).catch((error) => isAbsent(error) || Promise.reject(error));
}

/** Gives `to` the properties of `from` in place of its own. `carry` moves or copies one file. */
export async function carryPropertyFile(from: string, to: string, carry = rename): Promise<void> {
  await removePropertyFile(to);
  await carry(from + PROPERTY_FILE_SUFFIX, to + PROPERTY_FILE_SUFFIX).catch(
    (error) => isAbsent(error) || Promise.reject(error),
  );
}
