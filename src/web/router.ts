import type { FastifyInstance, FastifyReply } from 'fastify';
import { sameSecret } from '../crypto/secret.ts';
import { SidecarError } from '../lib/errors.ts';
import { formPageOf, isForeign, keepForm, ownerOf } from './kept-form.ts';
import type { Page, PageRequest } from './request.ts';
import { withQuery } from './urls.ts';
import { dialog, problemNotice } from './view/components.ts';
import { CSRF_FIELD } from './view/forms.ts';
import { type Content, html } from './view/html.ts';

type Handler<R> = (request: R) => Promise<void>;

/** Routes behind one guard. The router checks the CSRF token of every method but GET, so that no page can forget to. */
export type Router<R extends PageRequest> = Record<
  'get' | 'post' | 'put',
  (path: string, handler: Handler<R>, bodyLimit?: number) => void
>;

export interface Guard<R extends PageRequest> {
  /** Returns undefined if the guard has answered the request itself, usually with a redirect. */
  admit(reply: FastifyReply): Promise<R | undefined>;
  /** The link that an error page offers. */
  wayOut(request: R, problem: SidecarError): Content;
}

const TITLES: Readonly<Record<string, string>> = {
  mfa_required: 'A second factor is needed',
  invite_ended: 'This invite no longer works',
  no_answer: 'No answer',
  share_not_open: 'This share does not open',
  401: 'No access',
  403: 'No access',
  404: 'Not found',
  429: 'Too many attempts',
  502: 'Trouble with the other server',
  503: 'Not available just now',
  504: 'Trouble with the other server',
};

export function problemPage(problem: SidecarError, wayOut?: Content): Page {
  const title = TITLES[problem.code] ?? TITLES[problem.status] ?? 'That did not work';
  const content = dialog(title, [problemNotice(problem), wayOut && html`<div class="actions">${wayOut}</div>`]);
  return { title, content, problem };
}

/**
 * Checks the CSRF token. Returns false if it is from an earlier session of the same user, and throws if it is wrong.
 */
function isCurrentForm({ http, form, csrf }: PageRequest): boolean {
  const token = http.headers['x-csrf-token'] ?? form[CSRF_FIELD];
  if (!isForeign(http) && typeof token === 'string') {
    if (sameSecret(token, csrf)) return true;
    const owner = ownerOf(csrf);
    if (owner !== undefined && http.method === 'POST' && sameSecret(ownerOf(token) ?? '', owner)) return false;
  }
  throw new SidecarError(403, 'forged_request', 'This form is out of date, or came from another site.', {
    hint: 'Nothing was changed. Go back, reload the page and try again. Cookies must be allowed.',
  });
}

/** PostgreSQL can neither store nor search for a NUL character, and no browser sends one. */
function refuseNul({ id, query, form }: PageRequest): void {
  if ([id, ...Object.values(query), ...Object.values(form)].some((value) => value?.includes('\0'))) {
    throw new SidecarError(400, 'bad_request', 'The address or the form holds a NUL character.');
  }
}

/** `again` makes the file browser wait longer for a silent server. */
function retryUrl({ http, query }: PageRequest): string {
  return withQuery(formPageOf(http).replace(/\?.*/s, ''), { ...query, again: 1 });
}

async function serve<R extends PageRequest>(guard: Guard<R>, handler: Handler<R>, reply: FastifyReply): Promise<void> {
  const request = await guard.admit(reply);
  if (!request) return;
  const { method } = request.http;
  try {
    if (method !== 'GET' && method !== 'HEAD' && !isCurrentForm(request)) {
      return await request.redirect(keepForm(request.http, request.cookies));
    }
    refuseNul(request);
    await handler(request);
  } catch (error) {
    if (!(error instanceof SidecarError) || method === 'PUT') throw error;
    const again = error.status >= 500 && html`<a class="button primary" href="${retryUrl(request)}">Try again</a>`;
    await request.show(problemPage(error, [again, guard.wayOut(request, error)]));
  }
}

export function createRouter<R extends PageRequest>(
  server: FastifyInstance,
  prefix: string,
  guard: Guard<R>,
): Router<R> {
  const route = (method: 'GET' | 'POST' | 'PUT') => (path: string, handler: Handler<R>, bodyLimit?: number) => {
    server.route({ method, url: prefix + path, bodyLimit, handler: (_request, reply) => serve(guard, handler, reply) });
  };
  return { get: route('GET'), post: route('POST'), put: route('PUT') };
}
