import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import Provider from 'oidc-provider';
import { cleanUpLater } from './cleanup.ts';
import { freePort } from './ports.ts';

export const STRONG_ACR = 'urn:example:two-factors';

export interface ProviderOptions {
  redirectUri: string;
  /** Refuses the client's secret in a header, although its metadata lists that way. */
  postOnly?: boolean;
  /** Claims by `sub`, such as `{ u1: { preferred_username: 'alice', groups: ['lab'] } }`. A test may change them. */
  accounts: Record<string, Record<string, unknown>>;
}

const LOGIN_PAGE = `<!doctype html><html lang="en"><title>Test provider</title><form method="post">
  <label>Account <input name="account"></label>
  <label><input type="checkbox" name="secondFactor"> Second factor</label>
  <button>Continue</button></form></html>`;

/** The provider's own login step: it signs in whichever account is named, and cancels if none is. */
async function interact(provider, request, response) {
  if (request.method !== 'POST') return response.setHeader('content-type', 'text/html').end(LOGIN_PAGE);
  const form = new URLSearchParams(await text(request));
  const accountId = form.get('account');
  if (!accountId) return provider.interactionFinished(request, response, { error: 'access_denied' });
  const { params } = await provider.interactionDetails(request, response);
  const grant = new provider.Grant({ accountId, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  const strength = form.has('secondFactor') ? { amr: ['pwd', 'otp', 'mfa'], acr: STRONG_ACR } : { amr: ['pwd'] };
  const result = { login: { accountId, ...strength }, consent: { grantId: await grant.save() } };
  return provider.interactionFinished(request, response, result);
}

/** Runs `oidc-provider` on loopback with one client, which must use PKCE. `settings` is a sidecar's `oidc` key. */
export async function startOidcProvider({ redirectUri, accounts, postOnly }: ProviderOptions) {
  const port = await freePort();
  const issuer = `http://127.0.0.1:${port}`;
  const settings = {
    issuer,
    clientId: 'sidecar',
    clientSecret: 'the client secret: 100%',
    userClaim: 'preferred_username',
    groupsClaim: 'groups',
  };
  const key = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ format: 'jwk' });
  const provider = new Provider(issuer, {
    clients: [{ client_id: settings.clientId, client_secret: settings.clientSecret, redirect_uris: [redirectUri] }],
    jwks: { keys: [key] },
    cookies: { keys: ['a key for tests'] },
    pkce: { required: () => true },
    acrValues: [STRONG_ACR],
    claims: {
      openid: ['sub', 'amr', 'acr'],
      profile: ['name', 'preferred_username', 'groups'],
      email: ['email', 'email_verified'],
    },
    features: { devInteractions: { enabled: false } },
    ttl: { AccessToken: 600, Grant: 600, IdToken: 600, Interaction: 600, Session: 600 },
    findAccount: (_context, sub) => accounts[sub] && { accountId: sub, claims: () => ({ sub, ...accounts[sub] }) },
  });
  const serve = provider.callback();
  const server = createServer((request, response) => {
    if (postOnly && request.url === '/token' && request.headers.authorization) {
      response.writeHead(401, { 'content-type': 'application/json' }).end('{"error":"invalid_client"}');
    } else if (!request.url.startsWith('/interaction/')) serve(request, response);
    else interact(provider, request, response).catch((error) => response.writeHead(500).end(String(error)));
  });
  const start = () => once(server.listen(port, '127.0.0.1'), 'listening');
  const stop = () => new Promise((done) => server.close(done).closeAllConnections());
  cleanUpLater(stop);
  await start();

  /** Plays a browser from the authorisation URL to the URL that it is sent back to. `cookies` is its jar. */
  async function signIn(url: string, { account = '', secondFactor = false, cookies = new Map() }) {
    let next = new URL(url);
    for (let hops = 0; next.origin === issuer && hops < 10; hops++) {
      const form = new URLSearchParams({ account, ...(secondFactor && { secondFactor: 'on' }) });
      const response = await fetch(next, {
        redirect: 'manual',
        headers: { cookie: [...cookies].map((pair) => pair.join('=')).join('; ') },
        ...(next.pathname.startsWith('/interaction/') && { method: 'POST', body: form }),
      });
      for (const line of response.headers.getSetCookie()) cookies.set(...line.split(';')[0].split('='));
      const body = await response.text();
      if (!response.headers.has('location')) throw new Error(`the provider answered ${response.status}: ${body}`);
      next = new URL(response.headers.get('location'), next);
    }
    return next;
  }

  return { issuer, settings, accounts, signIn, start, stop };
}
