import type { Configuration } from 'openid-client';
import { Cache } from '../../lib/cache.ts';
import { codeOf, messageOf, SidecarError } from '../../lib/errors.ts';
import type { Fetch } from '../../peers/fetch.ts';
import { oneLine } from '../label.ts';
import { claimAt, type OidcSettings, type Person, readPerson } from './claims.ts';

const TIMEOUT_SECONDS = 10;
const DISCOVERY_SECONDS = 3600;
/** When the user must sign in anew, an authentication older than this is refused. */
const STEP_UP_MAX_AGE_SECONDS = 300;

/** What ties the provider's answer to the browser that asked. */
export interface Checks {
  readonly state: string;
  readonly nonce: string;
  readonly verifier: string;
  /** The user must sign in again, even if the provider remembers them. */
  readonly anew: boolean;
  readonly stepUp: boolean;
}

export interface Provider {
  authorisationUrl(checks: Checks): Promise<string>;
  redeem(query: string, checks: Checks): Promise<Person>;
}

function unavailable(error: unknown): SidecarError {
  return new SidecarError(503, 'provider_unavailable', 'The identity provider cannot be reached.', {
    hint: 'Try again in a moment.',
    detail: messageOf(error),
    retryAfterSeconds: 10,
  });
}

/**
 * Whether the provider refused our client credentials (RFC 6749, 5.2). The code is then still unused, and can be
 * retried.
 */
function refusesClient(error: unknown): boolean {
  const { status, error: code } = error as { status?: number; error?: string };
  return status === 401 || code === 'invalid_client' || code === 'unauthorized_client';
}

/**
 * Converts a library error. It is not kept as the cause, because it holds the provider's whole reply, tokens included.
 */
async function explain(error: unknown): Promise<SidecarError> {
  const { AuthorizationResponseError, ClientError, ResponseBodyError, WWWAuthenticateChallengeError } = await import(
    'openid-client'
  );
  const refused = (reason: string): SidecarError =>
    new SidecarError(403, 'provider_refused', `The sign-in at the identity provider failed: ${oneLine(reason)}.`, {
      hint: 'Start again. If it keeps failing, the operator must check the `oidc` settings.',
    });
  if (error instanceof AuthorizationResponseError) return refused(error.error);
  if (error instanceof ResponseBodyError && error.status < 500) return refused(error.error);
  if (error instanceof WWWAuthenticateChallengeError) return refused("it does not accept this server's credentials");
  const noAnswer = /^OAUTH_(TIMEOUT|ABORT|RESPONSE_IS_NOT_(CONFORM|JSON))$/.test(codeOf(error) ?? '');
  return error instanceof ClientError && !noAnswer ? refused(messageOf(error.cause ?? error)) : unavailable(error);
}

export function createProvider(oidc: OidcSettings, redirectUri: string, fetch: Fetch): Provider {
  /** Whether to send our secret as Basic or in the form. Providers' metadata is unreliable, so a refusal flips this. */
  let takesBasic: boolean | undefined;
  const discovered = new Cache<Configuration>(1, DISCOVERY_SECONDS);

  async function discover(): Promise<Configuration> {
    const client = await import('openid-client');
    const issuer = new URL(oidc.issuer);
    const authenticate: ReturnType<typeof client.None> = (server, ...request) => {
      takesBasic ??= server.token_endpoint_auth_methods_supported?.includes('client_secret_basic') ?? true;
      const withSecret = takesBasic ? client.ClientSecretBasic : client.ClientSecretPost;
      return (oidc.clientSecret === undefined ? client.None() : withSecret(oidc.clientSecret))(server, ...request);
    };
    // The library leaves the ID token's signature unchecked unless it is told otherwise.
    const execute = [client.enableNonRepudiationChecks];
    if (issuer.protocol === 'http:') execute.push(client.allowInsecureRequests);
    const options = { execute, timeout: TIMEOUT_SECONDS, [client.customFetch]: fetch };
    return client.discovery(issuer, oidc.clientId, undefined, authenticate, options);
  }

  async function configuration(): Promise<Configuration> {
    try {
      return await discovered.getOrLoad(oidc.issuer, discover);
    } catch (error) {
      throw unavailable(error);
    }
  }

  return {
    async authorisationUrl({ state, nonce, verifier, anew, stepUp }) {
      const client = await import('openid-client');
      const parameters = new URLSearchParams({
        redirect_uri: redirectUri,
        scope: [...new Set(['openid', ...oidc.scopes])].join(' '),
        code_challenge: await client.calculatePKCECodeChallenge(verifier),
        code_challenge_method: 'S256',
        state,
        nonce,
      });
      if (anew) {
        parameters.set('prompt', 'login');
        parameters.set('max_age', String(STEP_UP_MAX_AGE_SECONDS));
        if (stepUp && oidc.mfa.acr.length > 0) parameters.set('acr_values', oidc.mfa.acr.join(' '));
      }
      return client.buildAuthorizationUrl(await configuration(), parameters).href;
    },

    async redeem(query, { state, nonce, verifier, anew }) {
      const client = await import('openid-client');
      const config = await configuration();
      const returned = new URL(redirectUri);
      returned.search = query;
      try {
        const checks = {
          expectedState: state,
          expectedNonce: nonce,
          pkceCodeVerifier: verifier,
          maxAge: anew ? STEP_UP_MAX_AGE_SECONDS : undefined,
        };
        const tokens = await client.authorizationCodeGrant(config, returned, checks).catch((error: unknown) => {
          if (oidc.clientSecret === undefined || !refusesClient(error)) throw error;
          takesBasic = !takesBasic;
          return client.authorizationCodeGrant(config, returned, checks);
        });
        // With `expectedNonce`, the library has already refused a reply without an ID token.
        const idToken = tokens.claims() as NonNullable<ReturnType<typeof tokens.claims>>;
        const wanted = [oidc.userClaim, oidc.groupsClaim ?? 'sub', 'name', 'email'];
        const ask =
          config.serverMetadata().userinfo_endpoint && wanted.some((name) => claimAt(idToken, name) === undefined);
        return readPerson(
          oidc,
          idToken,
          ask ? await client.fetchUserInfo(config, tokens.access_token, idToken.sub) : {},
        );
      } catch (error) {
        throw error instanceof SidecarError ? error : await explain(error);
      }
    },
  };
}
