import type { DavResponse } from './response.ts';
import { davChild, NOT_XML, type XmlElement } from './xml.ts';

// A fast path for listings, whose entries mostly differ only in their text content. Once the XML parser has read one
// entry, a later one with exactly the same markup is read by comparing that markup and taking the text in between. Any
// other entry goes to the parser.

const MAX_SHAPES = 4;
export const MAX_SOURCE_LENGTH = 4096;
/** Matches what only a real parser reads correctly: references, carriage returns, CDATA, comments and instructions. */
const NOT_PLAIN = new RegExp(`[&\\r]|]]>|<[!?]|${NOT_XML.source}`);
const DECLARATION = /^<\?xml [^<>]*>/;

interface Shape {
  readonly model: DavResponse;
  /** The fixed markup: before the href, between the texts that may differ, and after the last of them. */
  readonly markup: readonly string[];
  /** The properties whose texts follow the href, in their order. */
  readonly varying: readonly XmlElement[];
}

/** Finds the offset of an element's text in `source`. Returns -1 unless it occurs exactly once. */
function placeOf(text: string, source: string): number {
  const found = source.indexOf(`>${text}</`);
  return found >= 0 && found === source.lastIndexOf(`>${text}</`) ? found + 1 : -1;
}

function shapeOf(source: string, element: XmlElement, model: DavResponse): Shape | undefined {
  const markup: string[] = [];
  let done = 0;
  const cutOut = ({ children: [text, more] }: XmlElement): boolean => {
    if (typeof text !== 'string' || more !== undefined) return false;
    const place = placeOf(text, source);
    if (place < done) return false;
    markup.push(source.slice(done, place));
    done = place + text.length;
    return true;
  };
  const href = davChild(element, 'href');
  if (!href || !cutOut(href)) return undefined;
  const varying = model.propstats.flatMap(({ properties }) => properties).filter(cutOut);
  return { model, markup: [...markup, source.slice(done)], varying };
}

function fill({ model, varying }: Shape, texts: readonly string[]): DavResponse {
  let used = 0;
  const propstats = model.propstats.map(({ status, properties }) => ({
    status,
    properties: properties.map((property) => {
      if (property !== varying[used]) return property;
      const { uri, local, attributes } = property;
      return { uri, local, attributes, children: [texts[++used] as string] };
    }),
  }));
  return { href: (texts[0] as string).trim(), status: model.status, propstats };
}

function match(shape: Shape, text: string, start: number): Repeat | undefined {
  const texts: string[] = [];
  let at = start;
  for (const markup of shape.markup) {
    if (at > start) {
      const end = text.indexOf('<', at);
      const between = text.slice(at, end);
      if (end <= at || NOT_PLAIN.test(between)) return undefined;
      texts.push(between);
      at = end;
    }
    if (text.slice(at, at + markup.length) !== markup) return undefined;
    at += markup.length;
  }
  return { response: fill(shape, texts), end: at };
}

export interface Repeat {
  readonly response: DavResponse;
  readonly end: number;
}

/** Remembers the markup of the latest entries of one listing, or of the latest documents with a single entry. */
export class Repeats {
  #shapes: Shape[] = [];

  /**
   * Remembers an entry's markup. `source` runs from the end of the previous entry to the end of this one, or is a whole
   * document.
   */
  learn(source: string, element: XmlElement, response: DavResponse): void {
    if (source.length > MAX_SOURCE_LENGTH || NOT_PLAIN.test(source.replace(DECLARATION, ''))) return;
    const shape = shapeOf(source, element, response);
    if (shape) this.#shapes = [shape, ...this.#shapes].slice(0, MAX_SHAPES);
  }

  /**
   * Reads the entry at `start` if its markup is known. `start` must be the end of an entry, or the start of a document.
   */
  read(text: string, start: number): Repeat | undefined {
    for (const shape of this.#shapes) {
      const repeat = match(shape, text, start);
      if (repeat) return repeat;
    }
    return undefined;
  }
}
