// `Date.parse` and `toUTCString` would be a quarter of a listing's cost. So they are left the day, which is remembered,
// and the time of day is worked out here.
import { BoundedMap } from '../bounded-map.ts';

const DAY_MS = 86_400_000;
const MAX_DAYS = 10_000;
/** `Sun, 06 Nov 1994 08:49:37 GMT` */
const USUAL_FORM = /^\w{3}, \d\d \w{3} \d{4} (?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d GMT$/;
const TIME_AT = 'Sun, 06 Nov 1994 '.length;
const MIDNIGHT = '00:00:00 GMT';
const TWO_DIGITS = Array.from({ length: 60 }, (_, value) => String(value).padStart(2, '0'));

const startsOfDays = new BoundedMap<string, number>(MAX_DAYS);
const namesOfDays = new BoundedMap<number, string>(MAX_DAYS);

function twoDigitsAt(text: string, at: number): number {
  return (text.charCodeAt(at) - 48) * 10 + text.charCodeAt(at + 1) - 48;
}

function parseUsualForm(text: string): number {
  const day = text.slice('Sun, '.length, TIME_AT);
  let start = startsOfDays.get(day);
  if (start === undefined) {
    start = Date.parse(day + MIDNIGHT);
    startsOfDays.set(day, start);
  }
  const minutes = twoDigitsAt(text, TIME_AT) * 60 + twoDigitsAt(text, TIME_AT + 3);
  return start + (minutes * 60 + twoDigitsAt(text, TIME_AT + 6)) * 1000;
}

export function parseHttpDate(text: string | undefined): number | undefined {
  if (!text) return undefined;
  const time = USUAL_FORM.test(text) ? parseUsualForm(text) : Date.parse(text);
  return Number.isNaN(time) ? undefined : time;
}

export function writeHttpDate(time: number): string {
  const day = Math.floor(time / DAY_MS);
  let name = namesOfDays.get(day);
  if (name === undefined) {
    name = new Date(day * DAY_MS).toUTCString().slice(0, -MIDNIGHT.length);
    namesOfDays.set(day, name);
  }
  const seconds = Math.floor((time - day * DAY_MS) / 1000);
  const minutes = Math.floor(seconds / 60);
  return `${name}${TWO_DIGITS[Math.floor(minutes / 60)]}:${TWO_DIGITS[minutes % 60]}:${TWO_DIGITS[seconds % 60]} GMT`;
}
