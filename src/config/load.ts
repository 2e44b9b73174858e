import { dirname, resolve } from 'node:path';
import { isMap, LineCounter, parseDocument } from 'yaml';
import type { z } from 'zod';
import { ConfigError, type KeyPath, keyName } from './problems.ts';
import { ValueReader } from './read.ts';
import { BadValue, readTextFile, resolvePath } from './scalars.ts';
import { type Config, configSchema } from './schema.ts';
import { alternativeOfType, configShape, type Shape } from './shape.ts';
import { syntaxProblems } from './syntax.ts';

export function configPath(flag: string | undefined): string {
  return resolve(flag ?? (process.env.OCM_SIDECAR_CONFIG || 'ocm-sidecar.yaml'));
}

/** Reads and validates a configuration file, or throws a `ConfigError` that lists every problem in it. */
export function loadConfig(file: string, environment: NodeJS.ProcessEnv = process.env): Config {
  let text: string;
  try {
    text = readTextFile(file);
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    const advice = error.line ? '' : ' Name another with -c FILE, or write one with `ocm-sidecar init`.';
    throw new ConfigError(file, [{ key: '', line: error.line, message: `The file ${error.message}${advice}` }]);
  }
  return parseConfig(text, file, environment);
}

/** As `loadConfig`, for text that is, or is about to be, in `file`. */
export function parseConfig(text: string, file: string, environment: NodeJS.ProcessEnv = process.env): Config {
  const lineCounter = new LineCounter();
  const lineAt = (offset: number): number => lineCounter.linePos(offset).line;
  // The failsafe schema leaves every value as text. Pretty errors would quote lines, and so passwords.
  const document = parseDocument(text, { schema: 'failsafe', lineCounter, prettyErrors: false });
  const problems = syntaxProblems(document.errors, text, lineAt);
  // After any other syntax error the structure is a guess, and its problems would mislead.
  if (document.errors.some(({ code }) => code !== 'DUPLICATE_KEY')) throw new ConfigError(file, problems);
  if (document.contents && !isMap(document.contents)) {
    throw new ConfigError(file, [{ key: '', line: 1, message: 'The file must consist of "key: value" lines.' }]);
  }

  const directory = dirname(resolve(file));
  const reader = new ValueReader({ document, directory, environment, lineAt });
  const values = reader.read(document.contents, configShape(), []) ?? {};
  const result = configSchema.safeParse(withDefaultPaths(values, configShape(), directory), { error: plainMessage });
  problems.push(...reader.problems);
  for (const issue of result.error?.issues ?? []) {
    const path = issue.path as KeyPath;
    if (path.some((_, index) => reader.refused.has(keyName(path.slice(0, index + 1))))) continue;
    const message = issue.code === 'invalid_key' ? (issue.issues[0] ?? issue).message : issue.message;
    problems.push({ key: keyName(path), line: reader.lineOf(path), message });
  }
  if (!result.success || problems.length > 0) throw new ConfigError(file, problems);
  return result.data;
}

/** A default such as `./data` is relative to the file too. */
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
