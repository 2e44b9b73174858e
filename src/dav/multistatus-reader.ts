import { StringDecoder } from 'node:string_decoder';
import { messageOf, SidecarError } from '../errors.ts';
import { createXmlParser, davChild, elementsOf, isDav, textOf, type XmlElement } from './xml.ts';

/** The most XML that may pass without a `response` element ending. */
export const MAX_RESPONSE_BYTES = 1024 * 1024;
export const MAX_RESPONSES = 1_000_000;

export interface Propstat {
  readonly status: number;
  readonly properties: readonly XmlElement[];
}

export interface DavResponse {
  /** As the server wrote it. `pathOfHref` reads it. */
  readonly href: string;
  /** Set where the response has one status in place of properties. */
  readonly status?: number;
  readonly propstats: readonly Propstat[];
}

// nginx copies file names into `displayname` as they are, and one such name must not make its folder unreadable.
// biome-ignore lint/suspicious/noControlCharactersInRegex: these are the characters that XML forbids
const NOT_XML = /[\0-\x08\v\f\x0E-\x1F\uFFFE\uFFFF]/g;

function statusOf(element: XmlElement | undefined): number | undefined {
  const line = textOf(element);
  if (line === 'HTTP/1.1 200 OK') return 200;
  const code = /^HTTP\/\S+\s+([1-5]\d\d)\b/.exec(line)?.[1];
  return code === undefined ? undefined : Number(code);
}

function addResponses(element: XmlElement, responses: DavResponse[]): void {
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
  for (const href of propstats.length > 0 ? hrefs.slice(0, 1) : hrefs) responses.push({ href, status, propstats });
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
  let responses: DavResponse[] = [];
  let count = 0;
  let pendingBytes = 0;
  const parser = createXmlParser({
    root(element) {
      if (!isDav(element, 'multistatus')) throw new Error('the root element is not DAV:multistatus');
    },
    child(element) {
      if (isDav(element, 'response')) addResponses(element, responses);
    },
  });
  return {
    write(chunk) {
      responses = [];
      try {
        parser.write(decoder.write(chunk).replace(NOT_XML, '\uFFFD'));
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
