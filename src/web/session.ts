import { isUtf8 } from 'node:buffer';
import type { FastifyRequest } from 'fastify';
import { inNetworks } from '../config/networks.ts';
import type { Config } from '../config/schema.ts';
import type { SignIn } from '../users/index.ts';
import type { Cookies } from './cookies.ts';
import type { Services } from './services.ts';

/** The order matters, because each browser's User-Agent also names the browsers that come after it here. */
const BROWSERS = { Edg: 'Edge', OPR: 'Opera', Firefox: 'Firefox', Chrome: 'Chrome', Safari: 'Safari' };
const SYSTEMS = { Android: 'Android', iPhone: 'iOS', iPad: 'iOS', Windows: 'Windows', Mac: 'macOS', Linux: 'Linux' };

/** Returns a label such as "Firefox on Linux". None of the client's own text is kept. */
function browserOf(userAgent = ''): string {
  const pick = (names: Record<string, string>): string | undefined =>
    Object.entries(names).find(([mark]) => userAgent.includes(mark))?.[1];
  return [pick(BROWSERS) ?? 'An unknown browser', pick(SYSTEMS)].filter(Boolean).join(' on ');
}

/** Trusts the header only if the connection itself comes from a trusted proxy, since anyone can send a header. */
function userInHeader({ raw }: FastifyRequest, { signIn, trustedProxies }: Config): string | undefined {
  if (signIn.header === undefined || !inNetworks(trustedProxies)(raw.socket.remoteAddress ?? '')) return undefined;
  const values = raw.headersDistinct[signIn.header.toLowerCase()];
  // Two values mean that the client sent one and the proxy added its own, so neither is trusted.
  if (values?.length !== 1 || !values[0]) return undefined;
  const bytes = Buffer.from(values[0], 'latin1');
  return isUtf8(bytes) ? bytes.toString() : values[0];
}

/**
 * Returns the browser's session. If a trusted proxy names a user, it is that user's, and is opened if there is none.
 */
export async function currentSignIn(
  { settings, users }: Services,
  http: FastifyRequest,
  cookies: Cookies,
): Promise<SignIn | undefined> {
  const seen = { client: http.note.client, browser: browserOf(http.headers['user-agent']) };
  const signIn = await users.signIns.find(cookies.get('sign-in'), seen);
  const named = userInHeader(http, settings.current);
  if (named === undefined) return signIn?.method === 'header' ? undefined : signIn;
  if (signIn?.user === named) return signIn;
  const opened = await users.signIns.withHeader(named, http.note);
  cookies.set('sign-in', opened.token);
  return opened;
}
