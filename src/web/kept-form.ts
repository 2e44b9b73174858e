import { deflateRawSync, inflateRawSync } from 'node:zlib';
import type { FastifyRequest } from 'fastify';
import type { Cookies } from './cookies.ts';
import { type Fields, fieldsOf } from './fields.ts';
import { CSRF_FIELD } from './view/forms.ts';

// A form that arrives after its session has ended is never carried out. Its input waits in a cookie, and is filled in
// again once its page is shown to the same person.

const KEPT_SECONDS = 3600;
/** nginx refuses a reply whose headers pass 4 KiB. */
const MAX_COOKIE_LENGTH = 2600;
const NEVER_KEPT = new Set([CSRF_FIELD, 'password', 'code']);

interface KeptForm {
  readonly page: string;
  readonly owner: string;
  readonly fields: Fields;
}

/** A form's token is "SESSION.OWNER". The second part shows whose form it is even after the session has ended. */
export function formToken(session: string, owner: string): string {
  return `${session}.${owner}`;
}

export function ownerOf(token: string | undefined): string | undefined {
  return token?.split('.')[1];
}

/** Checks `Sec-Fetch-Site`. Unlike a cookie check, this also stops a sibling host, which can set cookies for ours. */
export function isForeign({ headers }: FastifyRequest): boolean {
  return (headers['sec-fetch-site'] ?? 'same-origin') !== 'same-origin';
}

/** The page that holds the form which was posted: the same address, or else the nearest page above it. */
export function formPageOf({ server, routeOptions, url }: FastifyRequest): string {
  const pattern = (routeOptions.url ?? '').split('/');
  const isPage = (): boolean => server.hasRoute({ method: 'GET', url: pattern.join('/') });
  while (pattern.length > 1 && !isPage()) pattern.pop();
  const [path = '', query = ''] = url.split(/(?=\?)(.*)/s);
  return (path.split('/').slice(0, pattern.length).join('/') || '/') + query;
}

function encode(kept: KeptForm): string {
  return deflateRawSync(JSON.stringify(kept)).toString('base64url');
}

/** Saves the posted input in a cookie, and returns the address of the page that holds the form. */
export function keepForm(http: FastifyRequest, cookies: Cookies): string {
  const page = formPageOf(http);
  const posted = fieldsOf(http.body);
  const owner = ownerOf(posted[CSRF_FIELD]);
  if (owner === undefined || isForeign(http)) return page;
  const typed = Object.entries(posted).filter(
    ([name, value]) => !NEVER_KEPT.has(name) && !value?.includes('PRIVATE KEY'),
  );
  const whole = encode({ page, owner, fields: Object.fromEntries(typed) });
  const fitting = [whole, encode({ page, owner, fields: {} })].find(({ length }) => length <= MAX_COOKIE_LENGTH);
  if (fitting) cookies.set('form', fitting, KEPT_SECONDS);
  return page;
}

/** The input that was kept for this page and for the owner of `token`. */
export function takeKeptForm(http: FastifyRequest, cookies: Cookies, token: string): Fields | undefined {
  const cookie = http.method === 'GET' && cookies.get('form');
  if (!cookie) return undefined;
  const { page, owner, fields } = JSON.parse(String(inflateRawSync(Buffer.from(cookie, 'base64url')))) as KeptForm;
  if (page !== http.url || owner !== ownerOf(token)) return undefined;
  cookies.take('form');
  return fieldsOf(fields);
}
