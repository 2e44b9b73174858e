import type { Config } from '../config/schema.ts';
import { type DigestChallenge, digestAuthorization } from './digest.ts';

type Headers = Readonly<Record<string, string>>;

export interface Account {
  readonly name: string;
  readonly password: string;
}

function basicAuthorization(user: string, password: string): string {
  return `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`;
}

/** The credentials that go with a request to the store. */
export class Login {
  /** Only requests with the same key share connections. Without a key, each request has a connection of its own. */
  readonly key: string | undefined;
  readonly account: Account | undefined;
  /** The latest challenge from a store that accepts only Digest. */
  challenge: DigestChallenge | undefined;
  readonly #headers: Headers;
  readonly #withBasic: Headers;
  #count = 0;

  constructor(key: string | undefined, account?: Account, headers: Headers = {}) {
    this.key = key;
    this.account = account;
    this.#headers = { 'user-agent': 'ocm-sidecar', ...headers };
    const authorization = account && basicAuthorization(account.name, account.password);
    this.#withBasic = authorization ? { authorization, ...this.#headers } : this.#headers;
  }

  /** Where the store takes only Digest, a first request goes without a login, to fetch a challenge. */
  headersFor(method: string, target: string, digestOnly: boolean): Headers {
    if (!digestOnly || !this.account) return this.#withBasic;
    if (!this.challenge) return this.#headers;
    const authorization = digestAuthorization(this.challenge, ++this.#count, this.account, method, target);
    return { authorization, ...this.#headers };
  }
}

/** The headers of `store.headers`, for requests on behalf of `user`. */
export function headersFor({ headers }: Config['store'], user: string): Headers {
  // Header values travel as Latin-1, so this puts UTF-8 on the wire.
  const name = Buffer.from(user).toString('latin1');
  return Object.fromEntries(
    Object.entries(headers).map(([header, text]) => [header.toLowerCase(), text.replaceAll('{user}', () => name)]),
  );
}

/** The service account, acting for `user`. */
export function serviceLogin(config: Config['store'], user: string): Login {
  const { username: name, password = '', token } = config;
  const headers = { ...(token !== undefined && { authorization: `Bearer ${token}` }), ...headersFor(config, user) };
  return new Login(`user ${user}`, name === undefined ? undefined : { name, password }, headers);
}
