import { z } from 'zod';
import { MAX_PAGE } from './route.ts';

/** A time in a reply: milliseconds since 1970 become ISO 8601. */
export const time = z
  .number()
  .transform((milliseconds) => new Date(Math.min(milliseconds, 253_402_300_799_000)).toISOString())
  .pipe(z.string().meta({ format: 'date-time' }));

/** A time in a request: ISO 8601 becomes milliseconds since 1970. */
export const givenTime = z.iso
  .datetime({ offset: true, error: 'must be a time such as 2031-05-31T17:00:00Z' })
  .transform((text) => Date.parse(text));

/** PostgreSQL can neither store nor look for a NUL. */
export const withoutNul = z.string().refine((value) => !value.includes('\0'), 'must not hold a NUL character');

export const text = (maxLength: number): z.ZodString => withoutNul.trim().min(1).max(maxLength);

export const queryFlag = z.enum(['true', 'false']).transform((word) => word === 'true');

export const page = {
  limit: z.coerce.number().int().min(1).max(MAX_PAGE).default(MAX_PAGE),
  offset: z.coerce.number().int().min(0).default(0),
};

export const listOf = <Item extends z.ZodType>(item: Item): z.ZodReadonly<z.ZodArray<Item>> => z.array(item).readonly();

export const done = z.object({ done: z.literal(true) }).meta({ id: 'Done' });
export const DONE = { done: true } as const;
