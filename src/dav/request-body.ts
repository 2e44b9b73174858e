import { isAscii } from 'node:buffer';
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

/** Lists the encodings to try, in the order of RFC 7303, 3.2: byte-order mark, `charset` parameter, XML declaration. */
function encodingsOf(bytes: Buffer, contentType = ''): string[] {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return ['utf-16le'];
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return ['utf-16be'];
  if (bytes[0] === 0xef) return ['utf-8'];
  const charset = /;\s*charset="?([\w.:-]+)/i.exec(contentType)?.[1];
  const declared = /^\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w.:-]+)/.exec(bytes.toString('latin1', 0, 200))?.[1];
  return charset ? [charset, declared ?? 'utf-8'] : [declared ?? 'utf-8'];
}

/** Bytes that fit no encoding that the request names are refused: a guess would store a damaged value. */
function decode(bytes: Buffer, contentType: string | undefined): string | SidecarError {
  // Plain ASCII, which nearly every body is, reads the same in all encodings but UTF-16.
  if (isAscii(bytes) && !bytes.includes(0)) return bytes.toString();
  const encodings = encodingsOf(bytes, contentType);
  for (const encoding of encodings) {
    try {
      return new TextDecoder(encoding, { fatal: true }).decode(bytes);
    } catch {}
  }
  return badXml(`it cannot be read as ${encodings[0]}.`);
}

/** The text of a PROPFIND, PROPPATCH or LOCK body; empty if there is none. */
export function readXmlBody(request: IncomingMessage, maxBytes = MAX_XML_BODY_BYTES): Promise<string> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const brokeOff = (): void => {
      if (!request.readableEnded) reject(new SidecarError(400, 'body_incomplete', 'The request body broke off.'));
    };
    const collect = (chunk: Buffer): void => {
      size += chunk.length;
      chunks.push(chunk);
      if (size <= maxBytes) return;
      request.off('data', collect);
      const reason = `The XML body is larger than ${maxBytes} bytes.`;
      reject(new SidecarError(413, 'body_too_large', reason, { headers: { connection: 'close' } }));
    };
    if (request.destroyed) brokeOff();
    request.on('data', collect).on('close', brokeOff);
    request.on('end', () => {
      const text = decode(Buffer.concat(chunks), request.headers['content-type']);
      if (typeof text === 'string') resolve(text.trim());
      else reject(text);
    });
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
