import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { text } from 'node:stream/consumers';
import type { Config } from '../config/schema.ts';
import { codeOf, messageOf, SidecarError } from '../errors.ts';
import { API_ROOT, type Route } from '../http/api/route.ts';
import { masterKeyFile, readMasterKey } from '../signing/master-key.ts';
import { connectToSidecar } from './connect.ts';
import { type CommonOptions, configOf } from './options.ts';

/** Long enough for the replay of a large journal. */
const ANSWER_TIMEOUT_MS = 600_000;
const START_IT = 'Start it with `ocm-sidecar serve`, and check that -c names the file that it runs from.';

type Fields = Readonly<Record<string, unknown>>;

export interface UserOptions extends CommonOptions {
  readonly user?: string;
}

/** Makes a path in which each value is one segment. */
export function at(parts: TemplateStringsArray, ...values: string[]): string {
  return String.raw(parts, ...values.map((value) => encodeURIComponent(value.trim())));
}

/** The running sidecar's management API, called as the operator and, if one is named, for one user. */
export class ApiClient {
  readonly config: Config;
  readonly #user: string | undefined;
  readonly #credential: string;

  constructor(config: Config, user?: string) {
    const masterKey = readMasterKey(config);
    if (!masterKey) {
      const message = `This sidecar has never been started: ${masterKeyFile(config)} does not exist.`;
      throw new SidecarError(503, 'not_running', message, { hint: START_IT });
    }
    this.config = config;
    this.#user = user;
    this.#credential = masterKey.operatorCredential;
  }

  /** `fields` are the JSON body of a POST or PATCH, and otherwise the query. */
  async call<Result>(method: Route['method'], path: string, fields: Fields = {}): Promise<Result> {
    const body = method === 'POST' || method === 'PATCH' ? JSON.stringify(fields) : undefined;
    const query = new URLSearchParams();
    for (const [name, value] of Object.entries({ user: this.#user, ...(body ? {} : fields) })) {
      if (value !== undefined) query.set(name, String(value));
    }
    const { status, reply } = await this.#exchange(method, `${API_ROOT}${path}?${query}`, body);
    if (status < 300 && reply) return reply as Result;

    const { listen } = this.config;
    if (typeof reply?.message !== 'string' || typeof reply.code !== 'string') {
      const message = `What listens at ${listen} is not the sidecar: it answered ${status}.`;
      throw new SidecarError(502, 'not_a_sidecar', message, { hint: START_IT });
    }
    if (status === 401) {
      throw new SidecarError(401, 'wrong_master_key', `The sidecar at ${listen} runs with another master key.`, {
        hint: 'Check that -c names the file that it runs from, and that `dataDir` or `masterKey` has not changed.',
      });
    }
    const hint = typeof reply.hint === 'string' ? reply.hint : undefined;
    throw new SidecarError(status, reply.code, reply.message, { hint });
  }

  async #exchange(method: string, path: string, body?: string): Promise<{ status: number; reply?: Fields }> {
    const { listen, publicUrl } = this.config;
    const socket = await connectToSidecar(this.config).catch((error: unknown) => {
      const cause = codeOf(error) === 'ECONNREFUSED' ? 'nothing is listening there' : messageOf(error).trim();
      throw new SidecarError(503, 'not_running', `Cannot reach the sidecar at ${listen}: ${cause}.`, {
        hint: START_IT,
      });
    });
    try {
      socket.setTimeout(ANSWER_TIMEOUT_MS);
      const headers = {
        host: new URL(publicUrl).host,
        authorization: `Bearer ${this.#credential}`,
        ...(body && { 'content-type': 'application/json' }),
      };
      const outgoing = request({ method, path, headers, createConnection: () => socket }).end(body);
      const [response] = (await once(outgoing, 'response')) as [IncomingMessage];
      return { status: response.statusCode ?? 0, reply: parsed(await text(response)) };
    } catch (error) {
      throw new SidecarError(503, 'no_answer', `The sidecar at ${listen} did not answer: ${messageOf(error)}.`, {
        hint: 'The command may have been carried out. See its log, and check that `tls` is as it was at its start.',
      });
    } finally {
      socket.destroy();
    }
  }
}

function parsed(body: string): Fields | undefined {
  try {
    return JSON.parse(body) ?? undefined;
  } catch {
    return undefined;
  }
}

export function api(options: UserOptions): ApiClient {
  return new ApiClient(configOf(options), options.user);
}
