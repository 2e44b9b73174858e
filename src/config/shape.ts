/** The part of JSON Schema that the configuration uses, with our two additions: the marks `secret` and `path`. */
export interface Shape {
  type?: string | string[];
  description?: string;
  format?: string;
  default?: unknown;
  const?: unknown;
  enum?: unknown[];
  minLength?: number;
  minimum?: number;
  maximum?: number;
  anyOf?: Shape[];
  oneOf?: Shape[];
  items?: Shape;
  required?: string[];
  properties?: Record<string, Shape>;
  additionalProperties?: Shape | boolean;
  secret?: boolean;
  path?: boolean;
}

/**
 * Lists the alternatives of a union, each with the union's `secret` and `path`. Any other shape gives a list of one.
 */
export function alternatives(shape: Shape): Shape[] {
  const { anyOf, oneOf, ...shared } = shape;
  const listed = anyOf ?? oneOf;
  if (listed) return listed.flatMap((each) => alternatives({ ...shared, ...each }));
  return Array.isArray(shape.type) ? shape.type.map((type) => ({ ...shape, type })) : [shape];
}

export function alternativeOfType(shape: Shape, ...types: string[]): Shape | undefined {
  return alternatives(shape).find(({ type }) => typeof type === 'string' && types.includes(type));
}

/** Maps a key such as `passwordFile` to the secret that it supplies, `password`. Undefined for any other key. */
export function secretBehind(section: Shape, key: string): string | undefined {
  const secret = key.endsWith('File') ? key.slice(0, -'File'.length) : '';
  return hasFileForm(section, secret) ? secret : undefined;
}

export function hasFileForm({ properties = {} }: Shape, key: string): boolean {
  const property = Object.hasOwn(properties, key) ? properties[key] : undefined;
  return property?.secret === true && alternativeOfType(property, 'string') !== undefined;
}

export function keysOf(section: Shape): string[] {
  return Object.keys(section.properties ?? {}).flatMap((key) =>
    hasFileForm(section, key) ? [key, `${key}File`] : key,
  );
}

/** What a value must be, in words that complete "must be". */
export function describeShape(shape: Shape): string {
  const words = alternatives(shape).map((each) => {
    if (each.const !== undefined) return String(each.const);
    if (each.enum) return `one of ${each.enum.join(', ')}`;
    return TYPE_WORDS[String(each.type)] ?? 'text';
  });
  return [...new Set(words)].join(', or ');
}

const TYPE_WORDS: Readonly<Record<string, string>> = {
  boolean: 'true or false',
  integer: 'a whole number',
  number: 'a number',
  array: 'a list',
  object: 'a section of "key: value" lines',
};
