import { dirname, resolve } from 'node:path';
import { z } from 'zod';
import { readConfigFile, readValues } from './file.ts';
import { ConfigError, type KeyPath, keyName } from './problems.ts';
import { resolvePath } from './scalars.ts';
import { type Config, configSchema } from './schema.ts';
import { alternativeOfType, type Shape } from './shape.ts';

export { configPath } from './file.ts';

let shape: Shape | undefined;

/** What may be written in a file. It guides the loader and generates the reference and the editors' schema. */
export function configShape(): Shape {
  shape ??= z.toJSONSchema(configSchema, { io: 'input', unrepresentable: 'any', target: 'draft-7' }) as Shape;
  return shape;
}

/** Reads and validates a configuration file, or throws a `ConfigError` that lists every problem in it. */
export function loadConfig(file: string, environment: NodeJS.ProcessEnv = process.env): Config {
  return parseConfig(readConfigFile(file), file, environment);
}

/** As `loadConfig`, for text that is, or is about to be, in `file`. */
export function parseConfig(text: string, file: string, environment: NodeJS.ProcessEnv = process.env): Config {
  const { values, problems, reader } = readValues(text, file, configShape(), environment);
  const complete = withDefaultPaths(values, configShape(), dirname(resolve(file)));
  const result = configSchema.safeParse(complete, { error: plainMessage });
  for (const issue of result.error?.issues ?? []) {
    const path = issue.path as KeyPath;
    if (path.some((_, index) => reader.refused.has(keyName(path.slice(0, index + 1))))) continue;
    const message = issue.code === 'invalid_key' ? (issue.issues[0] ?? issue).message : issue.message;
    problems.push({ key: keyName(path), line: reader.lineOf(path), message });
  }
  if (!result.success || problems.length > 0) throw new ConfigError(file, problems);
  return result.data;
}

/** Fills in default paths such as `./data`, which are relative to the configuration file like any other path. */
function withDefaultPaths(value: unknown, shape: Shape, directory: string): unknown {
  if (value === undefined && shape.path && typeof shape.default === 'string') {
    return resolvePath(directory, shape.default);
  }
  const properties = alternativeOfType(shape, 'object')?.properties;
  if (!properties || typeof value !== 'object' || value === null) return value;
  const section: Record<string, unknown> = { ...value };
  for (const [key, child] of Object.entries(properties)) {
    const filled = withDefaultPaths(section[key], child, directory);
    if (filled !== undefined) section[key] = filled;
  }
  return section;
}

/** Replaces zod's stock messages. A message that the schema gives still wins. */
function plainMessage(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case 'invalid_type':
      if (issue.input === undefined || issue.input === null) return 'is required.';
      return issue.expected === 'int' ? 'must be a whole number.' : undefined;
    case 'invalid_value':
      return `must be one of ${issue.values.join(', ')}.`;
    case 'too_small':
      if (issue.origin === 'number') return `must be ${issue.inclusive ? 'at least' : 'above'} ${issue.minimum}.`;
      if (issue.minimum === 1) return 'must not be empty.';
      return `must have at least ${issue.minimum} ${issue.origin === 'string' ? 'characters' : 'entries'}.`;
    case 'too_big':
      return issue.origin === 'number'
        ? `must be ${issue.inclusive ? 'at most' : 'below'} ${issue.maximum}.`
        : undefined;
    default:
      return undefined;
  }
}
