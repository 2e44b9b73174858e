import { StringDecoder } from 'node:string_decoder';
import { messageOf, SidecarError } from '../lib/errors.ts';
import { MAX_SOURCE_LENGTH, Repeats } from './multistatus-repeats.ts';
import type { DavResponse, Propstat } from './response.ts';
import { createXmlParser, davChild, elementsOf, isDav, NOT_XML, parseXml, textOf, type XmlElement } from './xml.ts';

/** Limits the size of one `response` element. */
export const MAX_RESPONSE_BYTES = 1024 * 1024;
const MAX_RESPONSES = 1_000_000;

/**
 * Replaces characters that XML forbids. nginx copies them from file names, which would make a whole listing unreadable.
 */
function mended(text: string): string {
  return text.replace(NOT_XML, '\uFFFD');
}

function statusOf(element: XmlElement | undefined): number | undefined {
  const line = textOf(element);
  if (line === 'HTTP/1.1 200 OK') return 200;
  const code = /^HTTP\/\S+\s+([1-5]\d\d)\b/.exec(line)?.[1];
  return code === undefined ? undefined : Number(code);
}

function responsesIn(element: XmlElement): DavResponse[] {
  if (!isDav(element, 'response')) return [];
  const hrefs: string[] = [];
  const propstats: Propstat[] = [];
  let status: number | undefined;
  for (const child of element.children) {
    if (typeof child === 'string') continue;
    if (isDav(child, 'href')) hrefs.push(textOf(child));
    else if (isDav(child, 'status')) status = statusOf(child);
    else if (isDav(child, 'propstat')) {
      const properties = elementsOf(davChild(child, 'prop'));
      propstats.push({ status: statusOf(davChild(child, 'status')) ?? 500, properties });
    }
  }
  // Only a response without properties may name several resources (RFC 4918, section 14.24).
  return (propstats.length > 0 ? hrefs.slice(0, 1) : hrefs).map((href) => ({ href, status, propstats }));
}

function checkRoot(element: XmlElement): void {
  if (!isDav(element, 'multistatus')) throw new Error('the root element is not DAV:multistatus');
}

/** This text probably ends an entry. It only decides where the input is split, and the parser finds the real end. */
const LIKELY_END = 'response>';

/**
 * Feeds the XML parser one entry at a time. An entry with the same markup as an earlier one skips it: see `Repeats`.
 */
function createEntryParser(): { write(text: string, into: DavResponse[]): void; close(): void } {
  const repeats = new Repeats();
  const completed: { element: XmlElement; end: number }[] = [];
  const parser = createXmlParser({
    root: checkRoot,
    child: (element, end) => completed.push({ element, end }),
  });
  let written = 0;
  /** The text since the end of the last entry. Undefined if that is too long, or its start is not known exactly. */
  let source: string | undefined;

  function parse(piece: string, into: DavResponse[]): void {
    parser.write(piece);
    written += piece.length;
    source = source === undefined || source.length > MAX_SOURCE_LENGTH ? undefined : source + piece;
    for (const { element, end } of completed.splice(0)) {
      const responses = responsesIn(element);
      for (const response of responses) into.push(response);
      const [only, more] = responses;
      if (source && end === written && only && !more) repeats.learn(source, element, only);
      source = end === written ? '' : undefined;
    }
  }

  return {
    write(text, into) {
      for (let at = 0; at < text.length; ) {
        const repeat = source === '' ? repeats.read(text, at) : undefined;
        if (repeat) {
          into.push(repeat.response);
          at = repeat.end;
          continue;
        }
        const found = text.indexOf(LIKELY_END, at);
        const end = found < 0 ? text.length : found + LIKELY_END.length;
        parse(mended(text.slice(at, end)), into);
        at = end;
      }
    },
    close: () => parser.close(),
  };
}

export function badMultistatus(detail: string): SidecarError {
  return new SidecarError(502, 'bad_multistatus', 'The server sent a listing that cannot be read.', { detail });
}

export interface MultistatusReader {
  /** The responses that this chunk completes. */
  write(chunk: Uint8Array): DavResponse[];
  /** Throws if the document is not complete. */
  end(): void;
}

/** Both methods throw a 502 `bad_multistatus` for anything but a multistatus within the limits. */
export function createMultistatusReader(): MultistatusReader {
  const decoder = new StringDecoder('utf8');
  let count = 0;
  let pendingBytes = 0;
  const parser = createEntryParser();
  return {
    write(chunk) {
      const responses: DavResponse[] = [];
      try {
        parser.write(decoder.write(chunk), responses);
      } catch (error) {
        throw badMultistatus(messageOf(error));
      }
      count += responses.length;
      pendingBytes = responses.length > 0 ? 0 : pendingBytes + chunk.length;
      if (pendingBytes > MAX_RESPONSE_BYTES) throw badMultistatus(`an entry exceeds ${MAX_RESPONSE_BYTES} bytes`);
      if (count > MAX_RESPONSES) throw badMultistatus(`more than ${MAX_RESPONSES} entries`);
      return responses;
    },
    end() {
      try {
        parser.close();
      } catch (error) {
        throw badMultistatus(messageOf(error));
      }
    },
  };
}

/** Yields responses in batches, one for each chunk that completes any. Leaving the loop destroys a stream. */
export async function* readMultistatus(body: AsyncIterable<Uint8Array>): AsyncGenerator<DavResponse[]> {
  const reader = createMultistatusReader();
  for await (const chunk of body) {
    const responses = reader.write(chunk);
    if (responses.length > 0) yield responses;
  }
  reader.end();
}

/**
 * Returns a reader for one server's short documents, which throws like `createMultistatusReader`. A server's Depth 0
 * replies differ only in their text content, so most of them can skip the XML parser.
 */
export function createShortReader(): (document: Buffer) => DavResponse[] {
  const repeats = new Repeats();
  return (document) => {
    const text = document.toString();
    const repeat = repeats.read(text, 0);
    if (repeat?.end === text.length) return [repeat.response];
    try {
      const source = mended(text);
      const root = parseXml(source);
      checkRoot(root);
      const elements = elementsOf(root);
      const responses = elements.flatMap(responsesIn);
      const [element, more] = elements;
      if (element && !more && responses.length === 1) repeats.learn(source, element, responses[0] as DavResponse);
      return responses;
    } catch (error) {
      throw badMultistatus(messageOf(error));
    }
  };
}
