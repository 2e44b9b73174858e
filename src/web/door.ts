import type { FastifyInstance, FastifyReply } from 'fastify';
import { sameSecret } from '../crypto/secret.ts';
import { SidecarError } from '../lib/errors.ts';
import { dialog, problemNotice } from './view/components.ts';
import { CSRF_FIELD } from './view/forms.ts';
import { type Content, html } from './view/html.ts';
import type { Page, Visit } from './visit.ts';

type Handler<V> = (visit: V) => Promise<void>;

/** Routes that share a way in. Every method but GET is checked for forgery here, so no page can forget to. */
export type Door<V extends Visit> = Record<'get' | 'post' | 'put', (path: string, handler: Handler<V>) => void>;

export interface Gate<V extends Visit> {
  /** Gives nothing if it has sent the visitor elsewhere. */
  admit(reply: FastifyReply): Promise<V | undefined>;
  /** The link that an error page offers. */
  wayOut(visit: V, problem: SidecarError): Content;
}

const TITLES: Readonly<Record<string, string>> = {
  mfa_required: 'A second factor is needed',
  share_not_open: 'This share does not open',
  401: 'No access',
  403: 'No access',
  404: 'Not found',
  429: 'Too many attempts',
  502: 'The other server did not answer properly',
  503: 'Not available just now',
};

export function problemPage(problem: SidecarError, wayOut?: Content): Page {
  const title = TITLES[problem.code] ?? TITLES[problem.status] ?? 'That did not work';
  const content = dialog(title, [problemNotice(problem), wayOut && html`<div class="actions">${wayOut}</div>`]);
  return { title, content, problem };
}

function refuseForgery(visit: Visit): void {
  const { headers } = visit.request;
  const token = headers['x-csrf-token'] ?? visit.form[CSRF_FIELD];
  // Browsers say where a request came from. That also stops a sibling host, which can plant cookies.
  const foreign = (headers['sec-fetch-site'] ?? 'same-origin') !== 'same-origin';
  if (foreign || typeof token !== 'string' || !sameSecret(token, visit.csrf)) {
    throw new SidecarError(403, 'forged_request', 'This form is out of date, or came from another site.', {
      hint: 'Nothing was changed. Go back, reload the page and try again. Cookies must be allowed.',
    });
  }
}

/** No browser sends one, and PostgreSQL can neither store nor look for it. */
function refuseNul({ id, query, form }: Visit): void {
  if ([id, ...Object.values(query), ...Object.values(form)].some((value) => value?.includes('\0'))) {
    throw new SidecarError(400, 'bad_request', 'The address or the form holds a NUL character.');
  }
}

async function serve<V extends Visit>(gate: Gate<V>, handler: Handler<V>, reply: FastifyReply): Promise<void> {
  const visit = await gate.admit(reply);
  if (!visit) return;
  const { method } = visit.request;
  try {
    if (method !== 'GET' && method !== 'HEAD') refuseForgery(visit);
    refuseNul(visit);
    await handler(visit);
  } catch (error) {
    if (!(error instanceof SidecarError) || method === 'PUT') throw error;
    await visit.show(problemPage(error, gate.wayOut(visit, error)));
  }
}

export function door<V extends Visit>(server: FastifyInstance, prefix: string, gate: Gate<V>): Door<V> {
  const route = (method: 'GET' | 'POST' | 'PUT') => (path: string, handler: Handler<V>) => {
    server.route({ method, url: prefix + path, handler: (_request, reply) => serve(gate, handler, reply) });
  };
  return { get: route('GET'), post: route('POST'), put: route('PUT') };
}
