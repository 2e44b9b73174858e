import type { IncomingMessage } from 'node:http';
import { messageOf, SidecarError } from '../lib/errors.ts';
import { isDav, parseXml, type XmlElement, type XmlEvents } from './xml.ts';

export const MAX_XML_BODY_BYTES = 256 * 1024;

export function badXml(reason: string): SidecarError {
  return new SidecarError(400, 'bad_xml', `The request body is not valid: ${reason}`, { field: 'body' });
}

export function hasBody({ headers }: IncomingMessage): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length'] ?? 0) > 0;
}

function decode(bytes: Buffer): string {
  // XML processors must read UTF-16, which always starts with a byte-order mark.
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return new TextDecoder('utf-16le').decode(bytes);
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return new TextDecoder('utf-16be').decode(bytes);
  return bytes.toString();
}

/** The text of a PROPFIND, PROPPATCH or LOCK body; empty if there is none. */
export function readXmlBody(request: IncomingMessage): Promise<string> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const brokeOff = (): void => {
      if (!request.readableEnded) reject(new SidecarError(400, 'body_incomplete', 'The request body broke off.'));
    };
    const collect = (chunk: Buffer): void => {
      size += chunk.length;
      chunks.push(chunk);
      if (size <= MAX_XML_BODY_BYTES) return;
      request.off('data', collect);
      const reason = `The XML body is larger than ${MAX_XML_BODY_BYTES} bytes.`;
      reject(new SidecarError(413, 'body_too_large', reason, { headers: { connection: 'close' } }));
    };
    if (request.destroyed) brokeOff();
    request.on('data', collect).on('close', brokeOff);
    request.on('end', () => resolve(decode(Buffer.concat(chunks)).trim()));
  });
}

/** Parses a body whose root must be `DAV:root`, and refuses with 400. */
export function parseBody(text: string, root: string, resolvePrefix?: XmlEvents['resolvePrefix']): XmlElement {
  let document: XmlElement;
  try {
    document = parseXml(text, resolvePrefix);
  } catch (error) {
    throw badXml(messageOf(error));
  }
  if (!isDav(document, root)) throw badXml(`the root element must be DAV:${root}.`);
  return document;
}
