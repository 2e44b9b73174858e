import type { DavResponse } from './response.ts';
import { davChild, NOT_XML, type XmlElement } from './xml.ts';

// The entries of a listing differ only in their texts. Once the parser has read one, the next with the very same markup
// is read by comparing that markup and taking the texts in between. Anything else goes to the parser.

const MAX_SHAPES = 4;
export const MAX_SOURCE_LENGTH = 4096;
/** What a parser would change, refuse or leave out: references, carriage returns, CDATA, comments and instructions. */
const NOT_PLAIN = new RegExp(`[&\\r]|]]>|<[!?]|${NOT_XML.source}`);
const DECLARATION = /^<\?xml [^<>]*>/;

interface Shape {
  readonly model: DavResponse;
  /** The source before the href, between the texts that may differ, and after the last. */
  readonly markup: readonly string[];
  /** The properties whose texts follow the href, in their order. */
  readonly varying: readonly XmlElement[];
}

/** Where an element's whole text stands in plain `source`, or -1 if that is in any doubt. */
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

/** The shapes of the latest entries of one document, or of the latest documents that have one entry. */
export class Repeats {
  #shapes: Shape[] = [];

  /** `source` runs from the end of one child of the root to the end of `element`, or is a whole document. */
  learn(source: string, element: XmlElement, response: DavResponse): void {
    if (source.length > MAX_SOURCE_LENGTH || NOT_PLAIN.test(source.replace(DECLARATION, ''))) return;
    const shape = shapeOf(source, element, response);
    if (shape) this.#shapes = [shape, ...this.#shapes].slice(0, MAX_SHAPES);
  }

  /** The entry at `start`, a place like those where the sources began, if it has a known shape. */
  read(text: string, start: number): Repeat | undefined {
    for (const shape of this.#shapes) {
      const repeat = match(shape, text, start);
      if (repeat) return repeat;
    }
    return undefined;
  }
}
