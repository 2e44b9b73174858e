import { type ServerResponse, STATUS_CODES } from 'node:http';
import { writeSoon } from '../lib/write-soon.ts';
import type { DavResponse } from './response.ts';
import { escapeXml, flat, writeElement, XML_CONTENT_TYPE, XML_DECLARATION } from './xml.ts';

export const OWNCLOUD = 'http://owncloud.org/ns';
export const OCS = 'http://open-collaboration-services.org/ns';
export const OCM = 'http://open-cloud-mesh.org/ns';

const START = flat(
  `${XML_DECLARATION}<d:multistatus xmlns:d="DAV:" xmlns:oc="${OWNCLOUD}" xmlns:ocs="${OCS}" xmlns:ocm="${OCM}">\n`,
);
const END = '</d:multistatus>\n';

function writeStatus(status: number): string {
  return `<d:status>HTTP/1.1 ${status} ${STATUS_CODES[status] ?? 'Unknown'}</d:status>`;
}

function endPropstat(status: number): string {
  return `</d:prop>${writeStatus(status)}</d:propstat>`;
}

const OK = flat(endPropstat(200));
const NOT_FOUND = flat(endPropstat(404));

/** `properties` is XML already, and may use the prefixes `d`, `oc`, `ocs` and `ocm`. */
export function writePropstat(status: number, properties: string): string {
  const end = status === 200 ? OK : status === 404 ? NOT_FOUND : endPropstat(status);
  return `<d:propstat><d:prop>${properties}${end}`;
}

/** `content` is XML already. */
export function wrapResponse(href: string, content: string): string {
  return `<d:response><d:href>${escapeXml(href)}</d:href>${content}</d:response>\n`;
}

export function writeResponse({ href, status, propstats }: DavResponse): string {
  if (propstats.length === 0) return wrapResponse(href, writeStatus(status ?? 200));
  const written = propstats.map((each) => writePropstat(each.status, each.properties.map(writeElement).join('')));
  return wrapResponse(href, written.join(''));
}

/** Sends a short XML document whole. */
export function sendXml(response: ServerResponse, status: number, xml: string): void {
  response.writeHead(status, { 'content-type': XML_CONTENT_TYPE, 'content-length': Buffer.byteLength(xml) });
  writeSoon(() => response.end(xml));
}

/** Sends a 207 whose `response` elements are all at hand. */
export function sendMultistatus(response: ServerResponse, responses: string): void {
  sendXml(response, 207, START + responses + END);
}

function drained(response: ServerResponse): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      response.off('drain', done).off('close', done);
      resolve();
    };
    response.on('drain', done).on('close', done);
  });
}

/**
 * Streams a 207 from batches of `response` elements, at the client's pace, and stops reading if the client leaves.
 * Nothing is sent before the second batch, so an early failure still gets its own status.
 */
export async function streamMultistatus(response: ServerResponse, batches: AsyncIterable<string>): Promise<void> {
  let first: string | undefined;
  for await (const batch of batches) {
    if (response.destroyed) return;
    if (first === undefined) {
      first = batch;
      continue;
    }
    if (!response.headersSent) response.writeHead(207, { 'content-type': XML_CONTENT_TYPE }).write(START + first);
    if (!response.write(batch)) await drained(response);
  }
  if (response.headersSent) response.end(END);
  else sendMultistatus(response, first ?? '');
}
