import type { FastifyInstance, FastifyRequest } from 'fastify';
import { z } from 'zod';
import { SidecarError } from '../../lib/errors.ts';
import { parseJson } from '../../lib/json.ts';
import type { Identity } from '../../users/index.ts';
import type { Services } from '../services.ts';
import { authenticate, callerFor, isOperator, refuseWebPages } from './caller.ts';
import { withoutNul } from './fields.ts';
import { openApiDocument } from './openapi.ts';
import { API_ROOT, type Route, takesBody } from './route.ts';
import { ROUTES } from './routes.ts';

const MAX_API_BODY_BYTES = 64 * 1024;

const NO_INPUT = z.strictObject({});
const forUser = z.looseObject({ user: withoutNul.min(1).max(255).optional() });
const pathParams = z.record(z.string(), withoutNul);

function validate<Schema extends z.ZodType>(schema: Schema, value: unknown): z.output<Schema> {
  const result = schema.safeParse(value, { error: (issue) => (issue.input === undefined ? 'is required' : undefined) });
  if (result.success) return result.data;
  const faults = result.error.issues.slice(0, 10).map((issue) => {
    if (issue.code === 'unrecognized_keys') return { field: issue.keys[0], reason: 'is not a known field' };
    return { field: issue.path.join('.') || 'body', reason: issue.message };
  });
  const message = faults.map(({ field, reason }) => `${field}: ${reason}`).join('; ');
  throw new SidecarError(400, 'bad_request', message, { field: faults[0]?.field });
}

/** Accepts only JSON. An HTML form cannot send that, so another site cannot forge a request with one. */
function jsonBody({ body, headers }: FastifyRequest): unknown {
  const type = headers['content-type'];
  if (type === undefined ? body : !/^application\/json\s*(;|$)/i.test(type)) {
    throw new SidecarError(415, 'not_json', 'The body must be JSON.', { hint: 'Send Content-Type: application/json.' });
  }
  const json = body ? parseJson(String(body).replace(/^\uFEFF/, '')) : {};
  if (json === undefined) throw new SidecarError(400, 'bad_request', 'The body is not valid JSON.', { field: 'body' });
  return json;
}

async function answer(route: Route, request: FastifyRequest, services: Services, self?: Identity): Promise<unknown> {
  if (route.access === 'operator' && !isOperator(self)) {
    throw new SidecarError(403, 'operator_only', 'Only the operator and `admins` can do this.');
  }
  const { user, ...query } = validate(forUser, request.query);
  const caller = callerFor(self, user, services, request.note.client);
  if (takesBody(route)) validate(NO_INPUT, query);
  const input = validate(route.input ?? NO_INPUT, takesBody(route) ? jsonBody(request) : query);
  const params = validate(pathParams, { ...(request.params as object) });
  const result = await route.handle({ services, caller, input, params });
  if (route.method !== 'GET' && self?.admin) {
    services.audit('admin.acted', { admin: self.user, operation: route.id, user, target: params });
  }
  return route.output.parse(result);
}

/** Adds the detail that is otherwise only logged, such as why the store cannot be reached. Only for the operator. */
function withCause(error: unknown): unknown {
  if (!(error instanceof SidecarError) || !error.details.detail) return error;
  return new SidecarError(error.status, error.code, `${error.message} (${error.details.detail})`, error.details);
}

export function apiRoutes(server: FastifyInstance, services: Services): void {
  server.register(async (scope) => {
    scope.removeAllContentTypeParsers();
    scope.addContentTypeParser('*', { parseAs: 'string', bodyLimit: MAX_API_BODY_BYTES }, (_, body, done) => {
      done(null, body);
    });
    scope.addHook('onRequest', async (_, reply) => {
      reply.headers({ 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' });
    });

    let document: object | undefined;
    scope.get(`${API_ROOT}/openapi.json`, async () => {
      document ??= openApiDocument(ROUTES, services.settings.current.publicUrl);
      return document;
    });

    for (const route of ROUTES) {
      scope.route({
        method: route.method,
        url: API_ROOT + route.path,
        bodyLimit: MAX_API_BODY_BYTES,
        async handler(request, reply) {
          refuseWebPages(request);
          const self = await authenticate(request, services);
          const result = await answer(route, request, services, self).catch((error: unknown) => {
            throw isOperator(self) ? withCause(error) : error;
          });
          return reply.code(route.status ?? 200).send(result);
        },
      });
    }
  });
}
