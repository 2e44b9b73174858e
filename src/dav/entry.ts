import { types } from 'mime-types';
import { parseHttpDate } from './http-date.ts';
import type { DavResponse } from './response.ts';
import { DAV, davChild, textOf, type XmlElement, type XmlName } from './xml.ts';

/** What every listing tells of a file or folder. */
export interface Facts {
  /** One safe path segment. A root may have any name, or none. */
  readonly name: string;
  readonly isFolder: boolean;
  readonly size?: number;
  /** Milliseconds since 1970. */
  readonly modified?: number;
  /** Strong and quoted. A file always has one. */
  readonly etag?: string;
}

/** The properties that `entryOf` reads. A listing needs to ask for no others. */
export const ENTRY_PROPERTIES: readonly XmlName[] = [
  'resourcetype',
  'getcontentlength',
  'getlastmodified',
  'getetag',
].map((local) => ({ uri: DAV, local }));

const TYPES = new Map(Object.entries(types));
const ETAG = /^(?:W\/)?"?([\x21\x23-\x7E]{1,200})"?$/;

/** Makes an ETag quoted and strong. Apache marks it weak for a file's first second, which would look like a change. */
export function normaliseEtag(etag: string | undefined): string | undefined {
  const opaque = etag ? ETAG.exec(etag)?.[1] : undefined;
  return opaque && `"${opaque}"`;
}

/** Makes an ETag for a server that lists none. nginx is such a server, and sends this same value with a GET. */
export function deriveEtag(modified: number | undefined, size: number | undefined): string {
  return `"${Math.floor((modified ?? 0) / 1000).toString(16)}-${(size ?? 0).toString(16)}"`;
}

/** Guesses the type from the name. A plain store has no MIME table, or one that differs between GET and PROPFIND. */
export function contentTypeOf(name: string): string {
  const dot = name.lastIndexOf('.');
  return (dot >= 0 && TYPES.get(name.slice(dot + 1).toLowerCase())) || 'application/octet-stream';
}

export function parseSize(text: string | undefined): number | undefined {
  return text !== undefined && /^\d{1,15}$/.test(text) ? Number(text) : undefined;
}

/** Returns a property from a response, if its status is 200. */
export function propertyOf(response: DavResponse, uri: string, local: string): XmlElement | undefined {
  for (const { status, properties } of response.propstats) {
    if (status !== 200) continue;
    for (const property of properties) if (property.local === local && property.uri === uri) return property;
  }
  return undefined;
}

/** Describes a resource the same way, whichever server listed it. A file always has an ETag. */
export function entryOf(response: DavResponse, name: string): Facts {
  const modified = parseHttpDate(textOf(propertyOf(response, DAV, 'getlastmodified')));
  const etag = normaliseEtag(textOf(propertyOf(response, DAV, 'getetag')));
  if (davChild(propertyOf(response, DAV, 'resourcetype'), 'collection'))
    return { name, isFolder: true, modified, etag };
  const size = parseSize(textOf(propertyOf(response, DAV, 'getcontentlength')));
  return { name, isFolder: false, size, modified, etag: etag ?? deriveEtag(modified, size) };
}
