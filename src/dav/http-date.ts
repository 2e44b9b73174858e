// HTTP dates are read and written by hand here, because `Date.parse` and `toUTCString` take a quarter of a listing's
// time.
import { BoundedMap } from '../lib/bounded-map.ts';

const DAY_MS = 86_400_000;
const MAX_DAYS = 10_000;
const MONTHS = 'Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec';
/** `Sun, 06 Nov 1994 08:49:37 GMT`, in which each field has its fixed place. */
const USUAL_FORM = new RegExp(
  `^\\w{3}, (?:0[1-9]|[12]\\d|3[01]) (?:${MONTHS}) [1-9]\\d{3} (?:[01]\\d|2[0-3]):[0-5]\\d:[0-5]\\d GMT$`,
);

const twoDigits = (value: number): string => String(Math.floor(value)).padStart(2, '0');
const MINUTES = Array.from({ length: 24 * 60 }, (_, minute) => `${twoDigits(minute / 60)}:${twoDigits(minute % 60)}:`);
const SECONDS = Array.from({ length: 60 }, (_, second) => `${twoDigits(second)} GMT`);
const namesOfDays = new BoundedMap<number, string>(MAX_DAYS);

function parseUsualForm(text: string): number {
  const digits = (at: number): number => (text.charCodeAt(at) - 48) * 10 + text.charCodeAt(at + 1) - 48;
  const month = MONTHS.indexOf(text.slice(8, 11)) / 4;
  return Date.UTC(digits(12) * 100 + digits(14), month, digits(5), digits(17), digits(20), digits(23));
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
    name = new Date(day * DAY_MS).toUTCString().replace('00:00:00 GMT', '');
    namesOfDays.set(day, name);
  }
  const second = Math.floor((time - day * DAY_MS) / 1000);
  return name + MINUTES[Math.floor(second / 60)] + SECONDS[second % 60];
}

/** Seconds since 1970, as ownCloud's and Nextcloud's clients send a modification time. Gives milliseconds. */
export function parseUnixTime(text: string | undefined): number | undefined {
  return text !== undefined && /^\d{1,11}(?:\.\d{1,9})?$/.test(text) ? Math.floor(Number(text)) * 1000 : undefined;
}
