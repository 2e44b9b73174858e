/** Markup that `html` built. Nothing else can make one, so a plain string is always treated as text. */
class Markup {
  readonly #source: string;

  constructor(source: string) {
    this.#source = source;
  }

  toString(): string {
    return this.#source;
  }
}

export type Html = Markup;
export type Content = Html | string | number | false | null | undefined | readonly Content[];

const ENTITIES: Readonly<Record<string, string>> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '"': '&quot;',
  "'": '&#39;',
};

// Direction overrides are replaced with U+FFFD, because one can make "fdp.exe" read as "exe.pdf".
const SPECIAL = /[&<>"'\u202A-\u202E\u2066-\u2069]/g;

function render(content: Content): string {
  if (content instanceof Markup) return content.toString();
  if (Array.isArray(content)) return content.map(render).join('');
  if (content === false || content === null || content === undefined) return '';
  return String(content).replace(SPECIAL, (character) => ENTITIES[character] ?? '\uFFFD');
}

/** A template whose values are escaped for text and for quoted attributes. `false` and `undefined` leave nothing. */
export function html(parts: TemplateStringsArray, ...values: readonly Content[]): Html {
  return new Markup(parts.reduce((source, part, index) => source + render(values[index - 1]) + part));
}
