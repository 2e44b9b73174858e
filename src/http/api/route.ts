import type { z } from 'zod';
import type { Services } from '../services.ts';
import type { Caller } from './caller.ts';

export const API_ROOT = '/ocm/api/v1';
export const MAX_PAGE = 1000;

type ParamNames<Path> = Path extends `${string}:${infer Name}/${infer Rest}`
  ? Name | ParamNames<Rest>
  : Path extends `${string}:${infer Name}`
    ? Name
    : never;

export interface ApiRequest<Path, Input> {
  readonly services: Services;
  readonly caller: Caller;
  readonly params: Readonly<Record<ParamNames<Path>, string>>;
  readonly input: Input;
}

/** One endpoint. Its schemas validate the request, shape the reply, and generate the OpenAPI document. */
export interface Route<Path = string, Input extends z.ZodObject = z.ZodObject, Output extends z.ZodType = z.ZodType> {
  readonly id: string;
  readonly method: 'GET' | 'POST' | 'PATCH' | 'DELETE';
  readonly path: Path;
  readonly summary: string;
  /** A `user` route acts on the caller's own things; only the operator may name somebody else with `?user=`. */
  readonly access: 'user' | 'operator';
  /** The JSON body of a POST or PATCH, and otherwise the query. */
  readonly input?: Input;
  /** The reply's schema. Fields that it does not name are dropped, so a service's internal fields cannot leak. */
  readonly output: Output;
  readonly status?: 201 | 202;
  handle(request: ApiRequest<Path, z.output<Input>>): Promise<z.input<Output>>;
}

export function route<const Path extends string, Input extends z.ZodObject, Output extends z.ZodType>(
  definition: Route<Path, Input, Output>,
): Route {
  return definition as unknown as Route;
}

export function takesBody({ method }: Route): boolean {
  return method === 'POST' || method === 'PATCH';
}
