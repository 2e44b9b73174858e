import { type Document, isAlias, isMap, isScalar, isSeq, type Node, type Scalar, type YAMLMap } from 'yaml';
import { type ConfigProblem, type KeyPath, keyName } from './problems.ts';
import { BadValue, expandVariables, OutOfReach, readSecretFile, resolvePath, typedValue } from './scalars.ts';
import { alternativeOfType, describeShape, type Shape, secretBehind } from './shape.ts';
import { adviceForUnknownKey } from './suggest.ts';

export interface Source {
  readonly document: Document;
  /** The shape of the whole file. */
  readonly root: Shape;
  readonly directory: string;
  readonly environment: NodeJS.ProcessEnv;
  lineAt(offset: number): number;
}

const MAX_MERGE_DEPTH = 8;
/** Stands in for a refused value, so that rules which span several keys do not also report it as missing. */
const UNREAD = '';
const INVISIBLE_EDGE = /^[\s\u200B]|[\s\u200B]$/;
const INVISIBLE = 'starts or ends with an invisible character, such as a no-break space. Type it again.';
const QUOTE_IT = 'If this is text, put it in quotes.';

/** Walks the YAML and the schema together, turning text into the values that the schema then validates. */
export class ValueReader {
  readonly problems: ConfigProblem[] = [];
  /** The keys that already have a problem. The schema's errors about them are skipped, since they would repeat it. */
  readonly refused = new Set<string>();
  readonly #lines = new Map<string, number>();
  readonly #source: Source;

  constructor(source: Source) {
    this.#source = source;
  }

  /** The line of a key or, where it is absent, of the nearest section above it. */
  lineOf(path: KeyPath): number | undefined {
    return this.#lines.get(keyName(path)) ?? (path.length > 0 ? this.lineOf(path.slice(0, -1)) : undefined);
  }

  read(node: unknown, shape: Shape, path: KeyPath): unknown {
    try {
      return this.#value(this.#resolved(node), shape, path);
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
      this.#refuse(path, error.message, error instanceof OutOfReach);
      return alternativeOfType(shape, 'string') && UNREAD;
    }
  }

  #refuse(path: KeyPath, message: string, outOfReach = false): void {
    this.refused.add(keyName(path));
    this.problems.push({ key: keyName(path), line: this.lineOf(path), message, ...(outOfReach && { outOfReach }) });
  }

  #mark(path: KeyPath, node: unknown): void {
    const offset = (node as Node | null)?.range?.[0];
    if (offset !== undefined) this.#lines.set(keyName(path), this.#source.lineAt(offset));
  }

  #resolved(node: unknown): unknown {
    if (!isAlias(node)) return node;
    const target = node.resolve(this.#source.document);
    if (!target) throw new BadValue(`starts with *, which YAML takes for an alias. ${QUOTE_IT}`);
    return target;
  }

  #value(node: unknown, shape: Shape, path: KeyPath): unknown {
    if (isMap(node)) {
      const section = alternativeOfType(shape, 'object');
      if (section) return this.#section(node, section, path);
      throw new BadValue(`must be ${describeShape(shape)}, not a section. ${QUOTE_IT}`);
    }
    if (isSeq(node)) {
      const list = alternativeOfType(shape, 'array');
      if (!list) throw new BadValue(`must be ${describeShape(shape)}, not a list. ${QUOTE_IT}`);
      return node.items.map((item, index) => {
        this.#mark([...path, index], item);
        return this.read(item, inherit(list, list.items), [...path, index]);
      });
    }
    return isScalar(node) ? this.#scalar(node, shape) : undefined;
  }

  #scalar(node: Scalar, shape: Shape): unknown {
    const written = String(node.value ?? '');
    if (node.tag && !node.tag.startsWith('tag:yaml.org')) {
      throw new BadValue(`starts with !, which YAML takes for a tag. ${QUOTE_IT}`);
    }
    if (node.anchor && written === '') throw new BadValue(`starts with &, which YAML takes for an anchor. ${QUOTE_IT}`);
    if (node.type === 'PLAIN' && (written === '' || (!shape.secret && /^(~|null)$/i.test(written)))) return undefined;
    if (node.type === 'PLAIN' && /^[“‘„].*[”’“]$/.test(written)) {
      throw new BadValue('is in curly quotes, which YAML keeps as part of the text. Use straight quotes.');
    }
    if (node.type === 'PLAIN' && INVISIBLE_EDGE.test(written)) throw new BadValue(INVISIBLE);

    const text = expandVariables(written, this.#source.environment);
    const value = typedValue(text, shape);
    return shape.path && typeof value === 'string' && value !== '' ? resolvePath(this.#source.directory, text) : value;
  }

  /** Returns a section's entries, including those that a YAML merge key (`<<: *name`) brings in. */
  #entries(node: YAMLMap, depth: number): Map<string, { key: unknown; value: unknown }> {
    const entries = new Map<string, { key: unknown; value: unknown }>();
    for (const pair of node.items) {
      if (!isScalar(pair.key)) throw new BadValue(`has a key that is not text. ${QUOTE_IT}`);
      if (pair.key.value !== '<<') {
        entries.set(String(pair.key.value), pair);
        continue;
      }
      for (const merged of isSeq(pair.value) ? pair.value.items : [pair.value]) {
        const target = this.#resolved(merged);
        if (!isMap(target) || depth >= MAX_MERGE_DEPTH) throw new BadValue('"<<" must name another section.');
        for (const [key, entry] of this.#entries(target, depth + 1)) if (!entries.has(key)) entries.set(key, entry);
      }
    }
    return entries;
  }

  #section(node: YAMLMap, section: Shape, path: KeyPath): Record<string, unknown> {
    const { properties = {}, additionalProperties: named } = section;
    const entries = this.#entries(node, 0);
    const values: [string, unknown][] = [];
    for (const [key, entry] of entries) {
      const at = [...path, key];
      this.#mark(at, entry.key);
      const secret = secretBehind(section, key);
      if (INVISIBLE_EDGE.test(key)) {
        this.#refuse(at, INVISIBLE);
      } else if (Object.hasOwn(properties, key)) {
        values.push([key, this.read(entry.value, inherit(section, properties[key]), at)]);
      } else if (secret && entries.has(secret)) {
        this.#refuse(at, `cannot be set together with ${secret}. Keep one of them.`);
      } else if (secret) {
        this.#mark([...path, secret], entry.key);
        values.push([secret, this.#secretFrom(entry.value, at)]);
        if (this.refused.has(keyName(at))) this.refused.add(keyName([...path, secret]));
      } else if (typeof named === 'object' && key !== '__proto__') {
        // A name with nothing after it, such as `alice:`, still lists that name.
        const empty = alternativeOfType(named, 'object') && {};
        values.push([key, this.read(entry.value, inherit(section, named), at) ?? empty ?? null]);
      } else if (named !== true) {
        this.#refuseUnknown(key, section, path);
      }
    }
    return Object.fromEntries(values.filter(([, value]) => value !== undefined));
  }

  #refuseUnknown(key: string, section: Shape, path: KeyPath): void {
    // Without a space, as in `{ password:abc }`, the whole entry is one key. Show only the name, not the secret after
    // it.
    const [name = '', ...rest] = key.split(/[:=]/);
    this.#lines.set(keyName([...path, name]), this.lineOf([...path, key]) ?? 1);
    const advice =
      rest.length > 0
        ? 'Write a colon and a space after the key.'
        : adviceForUnknownKey(key, section, this.#source.root);
    this.#refuse([...path, name], `${rest.length > 0 ? 'has no value' : 'is not a known key'}. ${advice}`);
  }

  #secretFrom(node: unknown, path: KeyPath): string | undefined {
    const file = this.read(node, { type: 'string', path: true }, path);
    try {
      if (typeof file !== 'string') return undefined;
      return this.refused.has(keyName(path)) ? UNREAD : readSecretFile(file);
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
      this.#refuse(path, error.message, error instanceof OutOfReach);
      return UNREAD;
    }
  }
}

/** The `secret` or `path` mark of a list or a map also applies to its entries. */
function inherit({ secret, path }: Shape, child: Shape = {}): Shape {
  return { secret, path, ...child };
}
