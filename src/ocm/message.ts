import { z } from 'zod';
import { SidecarError } from '../lib/errors.ts';
import { readAddress, readServer } from './address.ts';

const MAX_DISPLAY_LENGTH = 1024;
const MAX_LIST_LENGTH = 64;

export type Json = Record<string, unknown>;

/** Like zod's `optional`, but also treats `null`, `""` and `[]` as missing. PHP writes an empty object as `[]`. */
export function optional<T extends z.ZodType>(schema: T): z.ZodType<z.output<T> | undefined> {
  const isBlank = (value: unknown): boolean =>
    value === null || value === '' || (Array.isArray(value) && !value.length);
  return z.preprocess((value) => (isBlank(value) ? undefined : value), schema.optional());
}

/** Text for people. It is shortened rather than refused, and NULs and lone surrogates are removed. */
export const displayText = z
  .string()
  .transform((text) => text.slice(0, MAX_DISPLAY_LENGTH).replace(/[\0\p{Cs}]/gu, ''));

export const opaqueId = z.preprocess(
  (value) => (Number.isSafeInteger(value) ? String(value) : value),
  z
    .string()
    .min(1, 'must not be empty')
    .max(255)
    .regex(/^[^\p{Cc}\p{Cs}]*$/u, 'must not hold control characters'),
);

/** A secret is sent in an `Authorization` header, so it may hold only characters that are safe there. */
export const secret = z
  .string()
  .max(4096)
  .regex(/^[\x21-\x7e]+$/, 'must be printable ASCII without spaces');

export const uriText = z
  .string()
  .max(2048)
  .regex(/^[^\p{Cc}\p{Cs}\\]+$/u, 'must be a URI');

/** A list of keywords. A single string counts as a list of one. */
export const words = z.preprocess(
  (value) => (typeof value === 'string' ? [value] : value),
  z.array(z.string().max(255)).max(MAX_LIST_LENGTH),
);

export const address = readWith(readAddress, 'must be an OCM address such as bob@cloud.example.org');
export const server = readWith(readServer, 'must be a host such as cloud.example.org');

/** Converts Unix seconds, up to the year 9999, to milliseconds. Zero means "never" and becomes null. */
export const expiration = z
  .number()
  .int()
  .min(0)
  .max(253_402_300_799, 'must be in seconds since 1970')
  .transform((seconds) => (seconds === 0 ? null : seconds * 1000));

export function readWith<T>(read: (text: string) => T | undefined, problem: string): z.ZodType<T> {
  return z.string().transform((text, context) => {
    const value = read(text);
    if (value !== undefined) return value;
    context.addIssue({ code: 'custom', message: problem });
    return z.NEVER;
  });
}

/** Returns the words of `known` that the peer listed, in the order of `known`. */
export function among<T extends string>(known: readonly T[], listed: readonly string[] | undefined): T[] {
  return known.filter((word) => listed?.includes(word));
}

export function isJsonObject(value: unknown): value is Json {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Wraps an object schema so that it accepts older names for its keys. `older` lists them by current name. */
export function withOlderNames<T extends z.ZodType>(
  older: Record<string, string[]>,
  schema: T,
): z.ZodType<z.output<T>> {
  return z.preprocess((value) => {
    if (!isJsonObject(value)) return value;
    const current = { ...value };
    for (const [key, spellings] of Object.entries(older)) {
      current[key] = [key, ...spellings].map((name) => value[name]).find((found) => (found ?? '') !== '') ?? value[key];
    }
    return current;
  }, schema);
}

/** Checks a peer's message. The error names the first field at fault and never quotes a value, which may be secret. */
export function readMessage<T>(schema: z.ZodType<T>, value: unknown, ...at: string[]): T {
  const result = schema.safeParse(value, { error: describe });
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  throw invalidField([...at, ...(issue?.path ?? [])].join('.') || 'body', issue?.message ?? 'is invalid');
}

function describe(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code === 'too_big') return `exceeds the limit of ${issue.maximum}`;
  if (issue.code === 'too_small') return `must be at least ${issue.minimum}`;
  if (issue.code !== 'invalid_type') return undefined;
  return issue.input === undefined ? 'is missing' : `must be of type ${issue.expected}`;
}

export function invalidField(field: string, problem: string): SidecarError {
  return new SidecarError(400, 'invalid_message', `${field} ${problem}`, { field });
}

export function unsupportedField(field: string, problem: string): SidecarError {
  return new SidecarError(501, 'not_supported', `${field} ${problem}`, { field });
}
