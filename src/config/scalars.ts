import { readFileSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { resolve } from 'node:path';
import { codeOf, messageOf } from '../lib/errors.ts';
import { decodeText } from './decode.ts';
import { alternativeOfType, alternatives, describeShape, type Shape } from './shape.ts';

const MAX_CONFIG_BYTES = 16 * 1024 * 1024;

/** What is wrong with one value. The reader adds its key and line. */
export class BadValue extends Error {
  readonly line: number | undefined;

  constructor(message: string, line?: number) {
    super(message);
    this.line = line;
  }
}

/** The value is to come from a variable or another file, which this process cannot read. */
export class OutOfReach extends BadValue {}

const FILE_FAULTS: Readonly<Record<string, string>> = {
  ENOENT: 'does not exist.',
  EISDIR: 'is a folder, not a file.',
  EACCES: 'may not be read by this account. Check its owner and mode.',
};

export function readTextFile(file: string): string {
  let bytes: Buffer | undefined;
  try {
    if (statSync(file).size <= MAX_CONFIG_BYTES) bytes = readFileSync(file);
  } catch (error) {
    throw new BadValue(FILE_FAULTS[codeOf(error) ?? ''] ?? `cannot be read: ${messageOf(error)}`);
  }
  if (!bytes) throw new BadValue(`is larger than ${MAX_CONFIG_BYTES / 1024 / 1024} MiB.`);
  const decoded = decodeText(bytes);
  if ('fault' in decoded) throw new BadValue(decoded.fault, decoded.line);
  return decoded.text;
}

/** Drops the final line break that editors and `echo` add, since it is not part of the secret. */
export function readSecretFile(file: string): string {
  try {
    const secret = readTextFile(file).replace(/\n+$/, '');
    if (secret === '') throw new BadValue('is empty.');
    return secret;
  } catch (error) {
    throw new OutOfReach(`${file} ${messageOf(error)}`);
  }
}

/** Expands `${NAME}` and `${NAME:-default}`. It runs after parsing, so a variable's content is never read as YAML. */
export function expandVariables(text: string, environment: NodeJS.ProcessEnv): string {
  return text.replace(/\$\$\{|\$\{([A-Za-z_]\w*)(?::-([^}]*))?\}/g, (_, name?: string, fallback?: string) => {
    if (name === undefined) return '${';
    const value = Object.hasOwn(environment, name) ? environment[name] : undefined;
    if (value) return value;
    if (fallback !== undefined) return fallback;
    throw new OutOfReach(`the environment variable ${name} is ${value === undefined ? 'not set' : 'empty'}.`);
  });
}

export function resolvePath(directory: string, path: string): string {
  return resolve(directory, path.replace(/^~(?=\/|$)/, homedir));
}

/**
 * Converts text to a number or a boolean only if the key expects one, so that a password such as `012345` stays text.
 */
export function typedValue(text: string, shape: Shape): unknown {
  if (alternativeOfType(shape, 'boolean')) {
    if (/^(true|yes|on)$/i.test(text)) return true;
    if (/^(false|no|off)$/i.test(text)) return false;
  }
  if (alternativeOfType(shape, 'number', 'integer') && /^[-+]?(\d+(_\d+)*(\.\d+)?|\.\d+)(e[-+]?\d+)?$/i.test(text)) {
    return Number(text.replaceAll('_', ''));
  }
  const textual = alternatives(shape).filter(({ type }) => type === undefined || type === 'string');
  if (textual.length === 0) throw new BadValue(`must be ${describeShape(shape)}.`);
  const choices = textual.flatMap((each) => each.enum ?? []);
  return choices.find((choice) => String(choice).toLowerCase() === text.toLowerCase()) ?? text;
}
