/** What each named thing is, such as `{ 'share list: [].id': ['string'] }`. */
export type Facts = Record<string, string[]>;

export function addFact(facts: Facts, name: string, ...words: string[]) {
  facts[name] = [...new Set([...(facts[name] ?? []), ...words])].sort();
}

/** Adds the type of a JSON value, and of every field inside it. */
export function addValue(facts: Facts, name: string, value: unknown) {
  if (Array.isArray(value)) {
    addFact(facts, name, 'array');
    for (const item of value) addValue(facts, `${name}[]`, item);
  } else if (value !== null && typeof value === 'object') {
    addFact(facts, name, 'object');
    for (const [key, field] of Object.entries(value)) addValue(facts, `${name}.${key}`, field);
  } else {
    addFact(facts, name, value === null ? 'null' : typeof value);
  }
}

/** Adds the types and listed values (`=VALUE`) of a JSON Schema's fields. A field is also `required` or `optional`. */
export function addSchema(facts: Facts, name: string, schema, named = {}) {
  if (schema.$ref) return addSchema(facts, name, named[schema.$ref.split('/').at(-1)], named);
  for (const choice of schema.anyOf ?? schema.oneOf ?? []) addSchema(facts, name, choice, named);
  const values = schema.enum ?? ('const' in schema ? [schema.const] : []);
  addFact(facts, name, ...[schema.type ?? []].flat(), ...values.map((value) => `=${value}`));
  if (schema.items) addSchema(facts, `${name}[]`, schema.items, named);
  if (typeof schema.additionalProperties === 'object') {
    addSchema(facts, `${name}.*`, schema.additionalProperties, named);
  }
  for (const [key, field] of Object.entries(schema.properties ?? {})) {
    addSchema(facts, `${name}.${key}`, field, named);
    addFact(facts, `${name}.${key}`, schema.required?.includes(key) ? 'required' : 'optional');
  }
}

/**
 * What would break a program that was written against `released`. Things may be added. What the program `sends` may
 * become optional, and what it `reads` may not.
 */
export function breakingChanges(released: Facts, current: Facts, direction: 'sends' | 'reads') {
  const changes: string[] = [];
  const harmless = direction === 'sends' ? ['required'] : ['optional'];
  const harmful = direction === 'sends' ? [] : ['optional', 'null'];
  for (const [name, before] of Object.entries(released)) {
    const now = current[name];
    if (!now) {
      changes.push(`${name} is gone`);
      continue;
    }
    const lost = before.some((word) => !now.includes(word) && !harmless.includes(word));
    const gained = now.some((word) => !before.includes(word) && harmful.includes(word));
    if (lost || gained) changes.push(`${name} was ${before.join(' ')}, and is ${now.join(' ')}`);
  }
  for (const [name, now] of Object.entries(direction === 'sends' ? current : {})) {
    const parent = name.replace(/[. ][^. ]*$/, '');
    const demanded = now.includes('required') && !now.includes('optional');
    if (demanded && !(name in released) && parent in released) changes.push(`${name} is new, and required`);
  }
  return changes;
}
