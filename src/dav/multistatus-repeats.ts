import type { DavResponse } from './multistatus-reader.ts';
import { davChild, NOT_XML_CHARACTERS, type XmlElement } from './xml.ts';

// The entries of a listing differ only in their texts. Once the parser has read one, the next with the very same markup
// is read by a pattern of that markup, which takes the texts in between. Anything else goes to the parser.

const MAX_SHAPES = 4;
export const MAX_SOURCE_LENGTH = 4096;
/** What a parser would change, refuse or leave out: references, carriage returns, CDATA, comments and instructions. */
const NOT_PLAIN = /[&\r]|]]>|<[!?]/;
const PLAIN_TEXT = `([^<>&\\r${NOT_XML_CHARACTERS}]+)`;
/** Compiling a pattern is slow, so a server whose markup never repeats gets one only after this many tries. */
export const TRIES_PER_SHAPE = 100;
const DECLARATION = /^<\?xml [^<>]*>/;

interface Shape {
  readonly model: DavResponse;
  /** The source, with a group for the href and for each text that may differ. */
  readonly pattern: RegExp;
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
  const literals = [...markup, source.slice(done)].map((each) => each.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'));
  return { model, pattern: new RegExp(literals.join(PLAIN_TEXT), 'y'), varying };
}

function fill({ model, varying }: Shape, texts: RegExpExecArray): DavResponse {
  let used = 0;
  const propstats = model.propstats.map(({ status, properties }) => ({
    status,
    properties: properties.map((property) => {
      if (property !== varying[used]) return property;
      const { uri, local, attributes } = property;
      return { uri, local, attributes, children: [texts[++used + 1] as string] };
    }),
  }));
  return { href: (texts[1] as string).trim(), status: model.status, propstats };
}

export interface Repeat {
  readonly response: DavResponse;
  readonly end: number;
}

/** The shapes of the latest entries of one document, or of the latest documents that have one entry. */
export class Repeats {
  #shapes: Shape[] = [];
  #credit = MAX_SHAPES * TRIES_PER_SHAPE;

  /** `source` runs from the end of one child of the root to the end of `element`, or is a whole document. */
  learn(source: string, element: XmlElement, response: DavResponse): void {
    if (this.#credit < TRIES_PER_SHAPE) return;
    if (source.length > MAX_SOURCE_LENGTH || NOT_PLAIN.test(source.replace(DECLARATION, ''))) return;
    const shape = shapeOf(source, element, response);
    if (!shape) return;
    this.#shapes = [shape, ...this.#shapes].slice(0, MAX_SHAPES);
    this.#credit -= TRIES_PER_SHAPE;
  }

  /** The entry at `start`, a place like those where the sources began, if it has a known shape. */
  read(text: string, start: number): Repeat | undefined {
    if (this.#credit < MAX_SHAPES * TRIES_PER_SHAPE) this.#credit++;
    for (const shape of this.#shapes) {
      shape.pattern.lastIndex = start;
      const texts = shape.pattern.exec(text);
      if (texts) return { response: fill(shape, texts), end: shape.pattern.lastIndex };
    }
    return undefined;
  }
}
