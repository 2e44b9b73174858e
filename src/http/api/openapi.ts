import { z } from 'zod';
import { API_ROOT, type Route, takesBody } from './route.ts';

type JsonSchema = z.core.JSONSchema.JSONSchema;

const failure = z
  .object({
    code: z.string().describe('Stable, for scripts.'),
    message: z.string(),
    hint: z.string().optional().describe('What to try next.'),
    validationErrors: z.array(z.object({ name: z.string(), message: z.string() })).optional(),
  })
  .meta({ id: 'Failure' });

const USER_PARAMETER = {
  name: 'user',
  in: 'query',
  description: 'The user to act for. Only the operator and `admins` may name somebody else.',
  schema: { type: 'string' },
};

/** The OpenAPI 3.1 document, made from the schemas that validate requests and shape replies. */
export function openApiDocument(routes: readonly Route[], publicUrl: string): object {
  const schemas: Record<string, unknown> = {};

  function convert(schema: z.ZodType, io: 'input' | 'output'): JsonSchema {
    const text = JSON.stringify(z.toJSONSchema(schema, { io })).replaceAll('"#/$defs/', '"#/components/schemas/');
    const { $schema: _, $defs, ...converted } = JSON.parse(text) as JsonSchema;
    Object.assign(schemas, $defs);
    return converted;
  }

  const json = (schema: JsonSchema): object => ({ 'application/json': { schema } });

  function operation(route: Route): object {
    const input = route.input && convert(route.input, 'input');
    const required = input?.required ?? [];
    const inPath = [...route.path.matchAll(/:(\w+)/g)].map(([, name]) => {
      return { name, in: 'path', required: true, schema: { type: 'string' } };
    });
    const inQuery = Object.entries(takesBody(route) ? {} : (input?.properties ?? {})).map(([name, schema]) => {
      return { name, in: 'query', required: required.includes(name), schema };
    });
    return {
      operationId: route.id,
      summary: route.summary,
      ...(route.access === 'operator' && { description: 'For the operator and `admins`.' }),
      tags: [route.path.split('/')[1]],
      parameters: [...inPath, ...inQuery, ...(route.access === 'user' ? [USER_PARAMETER] : [])],
      ...(input && takesBody(route) && { requestBody: { required: required.length > 0, content: json(input) } }),
      responses: {
        [route.status ?? 200]: { description: 'Done.', content: json(convert(route.output, 'output')) },
        default: { description: 'Refused, or failed.', content: json(convert(failure, 'input')) },
      },
    };
  }

  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) {
    const path = route.path.replace(/:(\w+)/g, '{$1}');
    paths[path] = { ...paths[path], [route.method.toLowerCase()]: operation(route) };
  }
  return {
    openapi: '3.1.0',
    info: { title: 'ocm-sidecar management API', version: '1' },
    servers: [{ url: publicUrl + API_ROOT }],
    security: [{ basic: [] }, { bearer: [] }],
    paths,
    components: {
      schemas,
      securitySchemes: {
        basic: {
          type: 'http',
          scheme: 'basic',
          description: 'A user name, with the store password or an app password.',
        },
        bearer: { type: 'http', scheme: 'bearer', description: 'An app password, or the operator credential.' },
      },
    },
  };
}
