import type { Command } from 'commander';
import { Option } from 'commander';
import { type ContactPoint, readContactPoint } from '../config/contact-point.ts';
import { configPath } from '../config/file.ts';
import { masterKeyFile, readMasterKey } from '../crypto/key-files.ts';
import { API_ROOT, MAX_PAGE, type Route } from '../http/api/route.ts';
import { SidecarError } from '../lib/errors.ts';
import { askSidecar, type Fields, START_IT } from './connect.ts';
import type { CommonOptions } from './options.ts';

export interface UserOptions extends CommonOptions {
  readonly user?: string;
}

/** A template tag for API paths, which encodes each value as one segment. */
export function at(literals: TemplateStringsArray, ...values: string[]): string {
  return String.raw(literals, ...values.map((value) => encodeURIComponent(value.trim())));
}

/** The running sidecar's management API, called as the operator and, if one is named, for one user. */
export class ApiClient {
  readonly config: ContactPoint;
  readonly #user: string | undefined;
  readonly #credential: string;

  constructor(config: ContactPoint, user?: string) {
    const masterKey = readMasterKey(config);
    if (!masterKey) {
      const message = `${masterKeyFile(config)} does not exist: this sidecar has never been started, or its key is gone.`;
      throw new SidecarError(503, 'not_running', message, { hint: START_IT });
    }
    this.config = config;
    this.#user = user;
    this.#credential = masterKey.operatorCredential;
  }

  /** Fetches every page of a list. */
  async callPaged<Item>(path: string, fields: Fields = {}): Promise<Item[]> {
    const items: Item[] = [];
    for (let offset = 0; offset === items.length; offset += MAX_PAGE) {
      items.push(...(await this.call<Item[]>('GET', path, { ...fields, offset })));
    }
    return items;
  }

  /** `fields` are the JSON body of a POST or PATCH, and otherwise the query. */
  async call<Result>(method: Route['method'], path: string, fields: Fields = {}): Promise<Result> {
    const body = method === 'POST' || method === 'PATCH' ? JSON.stringify(fields) : undefined;
    const query = new URLSearchParams();
    for (const [name, value] of Object.entries({ user: this.#user, ...(body ? {} : fields) })) {
      if (value !== undefined) query.set(name, String(value));
    }
    const headers = {
      authorization: `Bearer ${this.#credential}`,
      ...(body && { 'content-type': 'application/json' }),
    };
    const { status, json: reply } = await askSidecar(this.config, {
      method,
      path: `${API_ROOT}${path}?${query}`,
      headers,
      body,
    });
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
    const forOperator = reply.code === 'store_unavailable' ? '`ocm-sidecar doctor` looks for the cause.' : undefined;
    const hint = typeof reply.hint === 'string' ? reply.hint : forOperator;
    throw new SidecarError(status, reply.code, reply.message, { hint });
  }
}

/** Reads the few keys that a command needs. If one is wrong, the whole file is loaded, for its detailed error. */
export async function contactPointOf(options: CommonOptions): Promise<ContactPoint> {
  const file = configPath(options.config);
  return readContactPoint(file) ?? (await import('../config/load.ts')).loadConfig(file);
}

export async function clientFor(options: UserOptions): Promise<ApiClient> {
  return new ApiClient(await contactPointOf(options), options.user);
}

/** Makes a client for a single request. */
export async function callApi<Result>(
  options: UserOptions,
  ...request: Parameters<ApiClient['call']>
): Promise<Result> {
  return (await clientFor(options)).call<Result>(...request);
}

export function requiredUser(): Option {
  return new Option('-u, --user <name>', 'the user to act for').makeOptionMandatory();
}

/** Adds a subcommand that needs `--user`. */
export function userCommand(parent: Command, usage: string, description: string): Command {
  return parent.command(usage).description(description).addOption(requiredUser());
}

export function optionalUser(): Option {
  return new Option('-u, --user <name>', "only this user's");
}
