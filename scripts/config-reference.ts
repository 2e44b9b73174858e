import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { configShape } from '../src/config/load.ts';
import { alternativeOfType, alternatives, hasFileForm, type Shape } from '../src/config/shape.ts';

const SCHEMA_FILE = fileURLToPath(new URL('../config/ocm-sidecar.schema.json', import.meta.url));
const REFERENCE_FILE = fileURLToPath(new URL('../docs/configuration.md', import.meta.url));
const MARK = '<!-- Generated from src/config/sections by `npm run reference`. -->';
const VARIABLE = { type: 'string', pattern: '\\$\\{\\w+(:-[^}]*)?\\}' };

/** What the loader takes beyond the schema: file forms, variables, empty sections, and digits as text. */
function forEditors(shape: Shape): object {
  const { secret: _secret, path: _path, format: _format, description, default: fallback, ...rules } = shape;
  const notes = { description, default: fallback };
  const listed = rules.anyOf ?? rules.oneOf;
  if (listed) return { ...notes, anyOf: listed.map(forEditors) };
  if (rules.type === 'array')
    return { ...notes, ...rules, type: ['array', 'null'], items: forEditors(rules.items ?? {}) };
  if (rules.type === 'string' && !rules.enum && !('pattern' in rules) && (rules.minLength ?? 0) <= 1) {
    return { ...notes, ...rules, type: ['string', 'number'] };
  }
  if (rules.type !== 'object') return { ...notes, anyOf: [rules, VARIABLE] };

  const properties = Object.entries(rules.properties ?? {}).flatMap(([key, child]) => {
    const file = [`${key}File`, { type: 'string', description: `A file that holds \`${key}\`.` }];
    return [[key, forEditors(child)], ...(hasFileForm(shape, key) ? [file] : [])];
  });
  const required = rules.required ?? [];
  const eitherForm = required
    .filter((key) => hasFileForm(shape, key))
    .map((key) => ({ oneOf: [{ required: [key] }, { required: [`${key}File`] }] }));
  const named = rules.additionalProperties;
  return {
    ...notes,
    ...rules,
    type: required.length > 0 ? 'object' : ['object', 'null'],
    properties: rules.properties && Object.fromEntries(properties),
    additionalProperties: typeof named === 'object' ? forEditors(named) : named,
    required: rules.required?.filter((key) => !hasFileForm(shape, key)),
    allOf: eitherForm.length > 0 ? eitherForm : undefined,
  };
}

function kindOf(shape: Shape): string {
  const kinds = alternatives(shape).map((each) => {
    if (each.enum) return each.enum.map((choice) => `\`${choice}\``).join(', ');
    if (each.type === 'array') return `list of ${kindOf(each.items ?? {})}`;
    if (each.type === 'object') return each.properties ? 'sections' : 'map';
    if (each.type === 'integer' || each.type === 'number') {
      return (each.maximum ?? Infinity) < Number.MAX_SAFE_INTEGER ? `${each.minimum} to ${each.maximum}` : 'number';
    }
    if (each.type === 'boolean') return 'boolean';
    return each.secret ? 'secret' : each.path ? 'path' : 'text';
  });
  return kinds.join(', or ');
}

/** The keys one level further down, whether in a section, in each entry of a map, or in each item of a list. */
function below(key: string, shape: Shape): [prefix: string, section: Shape] | undefined {
  const map = alternativeOfType(shape, 'object');
  if (map?.properties) return [`${key}.`, map];
  const entry = map ? map.additionalProperties : alternativeOfType(shape, 'array')?.items;
  const section = typeof entry === 'object' ? alternativeOfType(entry, 'object') : undefined;
  return section?.properties && [map ? `${key}.NAME.` : `${key}[].`, section];
}

function row(key: string, shape: Shape, required: boolean): string {
  const written = typeof shape.default === 'string' ? shape.default : JSON.stringify(shape.default);
  const fallback = required ? 'required' : /^(undefined|\[\]|\{\}|)$/.test(`${written}`) ? '' : `\`${written}\``;
  const cells = [`\`${key}\``, below(key, shape) ? '' : kindOf(shape), fallback, shape.description ?? ''];
  return `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
}

function rows(prefix: string, section: Shape): string[] {
  return Object.entries(section.properties ?? {}).flatMap(([name, shape]) => {
    const own = row(prefix + name, shape, section.required?.includes(name) ?? false);
    const nested = below(prefix + name, shape);
    return nested ? [...(shape.description ? [own] : []), ...rows(...nested)] : [own];
  });
}

function reference(): string {
  const root = configShape();
  const table = (lines: string[]): string =>
    ['| Key | Value | Default | Meaning |', '|---|---|---|---|', ...lines].join('\n');
  const entries = Object.entries(root.properties ?? {});
  const single = Object.fromEntries(entries.filter(([key, shape]) => !below(key, shape)));
  const sections = entries.flatMap(([key, shape]) => {
    const nested = below(key, shape);
    return nested ? [`### ${key}`, shape.description, table(rows(...nested))] : [];
  });
  const legend = 'A key that is marked "required" inside an optional section is required once that section is there.';
  return [legend, table(rows('', { ...root, properties: single })), ...sections].filter(Boolean).join('\n\n');
}

/** Each generated file, with what it should hold. */
export function generatedFiles(): Record<string, string> {
  const [introduction] = readFileSync(REFERENCE_FILE, 'utf8').split(MARK);
  const schema = { ...forEditors(configShape()), title: 'ocm-sidecar configuration' };
  return {
    [SCHEMA_FILE]: `${JSON.stringify(schema, null, 2)}\n`,
    [REFERENCE_FILE]: `${introduction}${MARK}\n\n${reference()}\n`,
  };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  for (const [file, content] of Object.entries(generatedFiles())) writeFileSync(file, content);
}
