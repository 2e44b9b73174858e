/** A form's or a query's fields. A repeated field counts as absent. */
export type Fields = Readonly<Record<string, string | undefined>>;

export function fieldsOf(parsed: unknown): Fields {
  const entries = Object.entries(parsed ?? {}).filter(([, value]) => typeof value === 'string');
  return Object.assign(Object.create(null), Object.fromEntries(entries));
}
