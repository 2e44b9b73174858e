import { UsageError } from './usage-error.ts';

const MINUTE = 60_000;
const DAY = 24 * 60 * MINUTE;
const UNITS: readonly (readonly [RegExp, number])[] = [
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, MINUTE],
  [/^(h|hrs?|hours?)$/, 60 * MINUTE],
  [/^(d|days?)$/, DAY],
  [/^(w|wks?|weeks?)$/, 7 * DAY],
  [/^(mo|months?)$/, 30 * DAY],
  [/^(y|yrs?|years?)$/, 365 * DAY],
];
const FORMS =
  'Write a length of time (90m, 12h, 7d, "2 weeks"), a date (2031-05-31), a date and time (2031-05-31T17:00), tomorrow or never.';
const DATE = /^(\d{4}-\d\d-\d\d)(?:[t ](\d\d:\d\d)(:\d\d(?:\.\d+)?)? ?(z|utc|[+-]\d\d:?\d\d)?)?$/;

function normalise(typed: string): string {
  if (/^\d+M$/.test(typed.trim())) throw new UsageError(`"${typed}" could be minutes or months.`, 'Write min or mo.');
  return typed.trim().toLowerCase().replace(/\s+/g, ' ');
}

/** Parses a duration such as `1h 30m` into milliseconds. */
function durationOf(text: string): number | undefined {
  if (!/^(\d+(\.\d+)? ?[a-z]+ ?)+$/.test(text)) return undefined;
  let time = 0;
  for (const [, count, unit = ''] of text.matchAll(/([\d.]+) ?([a-z]+)/g)) {
    const length = UNITS.find(([spelling]) => spelling.test(unit))?.[1];
    if (length === undefined) return undefined;
    time += Number(count) * length;
  }
  return time;
}

/** Parses Unix seconds, or a date. The time defaults to `timeOfDay`, and the zone to this machine's. */
function onDate(text: string, timeOfDay = '23:59:59'): number | undefined {
  if (/^\d{10}$/.test(text)) return Number(text) * 1000;
  const [, day, time, seconds = '', zone = ''] = DATE.exec(text) ?? [];
  // Date.parse would roll 30 February over into March.
  if (!day || new Date(day).getUTCDate() !== Number(day.slice(-2))) return undefined;
  return Date.parse(`${day}T${time ? time + seconds : timeOfDay}${/^[zu]/.test(zone) ? 'Z' : zone}`);
}

function byName(text: string): number | undefined {
  if (text !== 'today' && text !== 'tomorrow') return undefined;
  const date = new Date();
  date.setDate(date.getDate() + (text === 'today' ? 0 : 1));
  return date.setHours(23, 59, 59, 0);
}

/** Reads `--expires`. The result is an ISO time, or null for "never". */
export function parseWhen(typed: string): string | null {
  const text = normalise(typed);
  if (text === 'never' || text === 'none') return null;

  const time = new Date(
    byName(text) ?? onDate(text) ?? Date.now() + (durationOf(text.replace(/^(in |\+)/, '')) ?? NaN),
  );
  if (!(time.getFullYear() <= 9999)) throw new UsageError(`"${typed}" is not a time that --expires can read.`, FORMS);
  if (time.getTime() <= Date.now()) throw new UsageError(`"${typed}" is not in the future.`, FORMS);
  return time.toISOString();
}

/** Reads `--every`, as seconds. */
export function parseEvery(typed: string): number {
  const seconds = Math.round((durationOf(normalise(typed)) ?? 0) / 1000);
  if (seconds < 1) throw new UsageError(`"${typed}" is not a length of time.`, 'Write one such as 30m, 12h or 7d.');
  return seconds;
}

/** Reads an age or a time in the past. A date alone is the start of that day. The result is an ISO time. */
export function parsePast(typed: string): string {
  const text = normalise(typed);
  const forms = 'Write an age (90m, 2h, "3 days"), a date (2031-05-31), or a date and time (2031-05-31T17:00).';

  const time = onDate(text, '00:00') ?? Date.now() - (durationOf(text.replace(/^-| ago$/g, '')) ?? NaN);
  if (Number.isNaN(time)) throw new UsageError(`"${typed}" is neither an age nor a time.`, forms);
  if (time > Date.now()) throw new UsageError(`"${typed}" is in the future.`, forms);
  return new Date(Math.max(time, 0)).toISOString();
}

const two = (value: number): string => String(value).padStart(2, '0');

/** Formats a time as `2031-05-31 17:00` in this machine's zone, a form that `--expires` accepts. */
export function formatTime(iso: string | null | undefined): string {
  if (!iso) return '';
  const time = new Date(iso);
  const day = `${time.getFullYear()}-${two(time.getMonth() + 1)}-${two(time.getDate())}`;
  return `${day} ${two(time.getHours())}:${two(time.getMinutes())}`;
}
