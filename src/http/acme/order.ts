import { setTimeout as sleep } from 'node:timers/promises';
import acme from 'acme-client';
import type { AcmeSettings } from '../../config/sections/tls.ts';
import type { KeyPair } from '../../db/acme.ts';
import type { Fetch } from '../../peers/fetch.ts';

const REQUEST_DEADLINE_MS = 30_000;
const POLL_MS = 1_000;
const MAX_POLLS = 120;

export interface OrderRequest {
  readonly host: string;
  readonly settings: AcmeSettings;
  readonly accountKey: string;
  readonly fetch: Fetch;
  readonly signal: AbortSignal;
  /** Resolves once every replica shows this certificate to the authority. */
  showChallenge(challenge: KeyPair): Promise<void>;
}

export async function createKey(): Promise<string> {
  return (await acme.crypto.createPrivateEcdsaKey()).toString();
}

/** The self-signed certificate of RFC 8737 that carries `keyAuthorization`. */
export async function selfSigned(host: string, keyAuthorization: string): Promise<KeyPair> {
  const authorization = { identifier: { type: 'dns', value: host } } as acme.Authorization;
  const [key, cert] = await acme.crypto.createAlpnCertificate(authorization, keyAuthorization, await createKey());
  return { key: key.toString(), cert: cert.toString() };
}

/** Replaces the library's HTTP client, which has no deadline and ignores `peers.proxy` and `tls.acme.caFile`. */
function sendThrough(fetch: Fetch, stopping: AbortSignal): void {
  acme.axios.defaults.adapter = async (config) => {
    const response = await fetch(config.url ?? '', {
      method: config.method?.toUpperCase(),
      headers: config.headers.toJSON(true),
      body: config.data,
      signal: AbortSignal.any([stopping, AbortSignal.timeout(REQUEST_DEADLINE_MS)]),
    });
    const { status, statusText } = response;
    return { config, status, statusText, headers: Object.fromEntries(response.headers), data: await response.text() };
  };
}

/** Gets a certificate with the TLS-ALPN-01 challenge, which needs no port but the one that serves HTTPS. */
export async function orderCertificate(request: OrderRequest): Promise<KeyPair> {
  const { host, settings, accountKey, signal } = request;
  sendThrough(request.fetch, signal);
  const client = new acme.Client({ directoryUrl: settings.directory, accountKey });
  await client.createAccount({ termsOfServiceAgreed: settings.agreeToTerms, contact: [`mailto:${settings.email}`] });
  const created = await client.createOrder({ identifiers: [{ type: 'dns', value: host }] });

  /** Polls here, because the library's own wait cannot be aborted at a shutdown. */
  async function orderOnceItIs(status: acme.Order['status']): Promise<acme.Order> {
    for (let polls = 0; polls < MAX_POLLS; polls++) {
      const order = await client.getOrder(created);
      if (order.status === status) return order;
      if (order.status === 'invalid') {
        const challenges = (await client.getAuthorizations(order)).flatMap((each) => each.challenges);
        const problem = (order.error ?? challenges.find(({ error }) => error)?.error) as
          | { detail?: string }
          | undefined;
        throw new Error(`the authority could not validate ${host}: ${problem?.detail ?? 'it gives no reason'}`);
      }
      await sleep(POLL_MS, undefined, { signal });
    }
    throw new Error('the authority did not finish the order in time');
  }

  for (const { status, challenges } of await client.getAuthorizations(created)) {
    if (status === 'valid') continue;
    const challenge = challenges.find(({ type }) => String(type) === 'tls-alpn-01');
    if (!challenge) throw new Error('the authority does not offer the tls-alpn-01 challenge');
    await request.showChallenge(await selfSigned(host, await client.getChallengeKeyAuthorization(challenge)));
    await client.completeChallenge(challenge);
  }
  const [key, csr] = await acme.crypto.createCsr({ altNames: [host] }, await createKey());
  await client.finalizeOrder(await orderOnceItIs('ready'), csr);
  return { key: key.toString(), cert: await client.getCertificate(await orderOnceItIs('valid')) };
}
