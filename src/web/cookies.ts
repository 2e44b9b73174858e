import type { CookieSerializeOptions } from '@fastify/cookie';
import type { FastifyReply } from 'fastify';

/** `appPath` confines the cookies to one share's web app, which runs in a frame of another site. */
export interface CookieScope {
  readonly publicUrl: string;
  readonly appPath?: string;
}

type CookieName =
  'sign-in' | 'visitor' | 'oidc' | 'notice' | 'token' | 'back' | 'resume' | 'download' | 'form' | 'once';

/** Signed, `HttpOnly` cookies that last until the browser closes. */
export class Cookies {
  readonly #reply: FastifyReply;
  readonly #prefix: string;
  readonly #options: CookieSerializeOptions;

  constructor(reply: FastifyReply, { publicUrl, appPath }: CookieScope) {
    const { protocol, port } = new URL(publicUrl);
    const secure = protocol === 'https:';
    // Cookies ignore ports, so without the port in the name two sidecars on one host would overwrite each other's.
    this.#prefix = `${secure ? '__Secure-' : ''}ocm${port}-${appPath ? 'app-' : ''}`;
    this.#reply = reply;
    // Lax, because invites and identity providers arrive by a link from another site. A frame needs None, which
    // browsers take only with Secure; Partitioned then keeps the cookie to the site that holds the frame.
    const framed = appPath !== undefined && (secure || isLoopback(publicUrl));
    const reach = framed ? ({ sameSite: 'none', secure: true, partitioned: true } as const) : { secure };
    this.#options = { path: appPath ?? '/ocm', httpOnly: true, sameSite: 'lax', ...reach };
  }

  get(name: CookieName): string | undefined {
    const signed = this.#reply.request.cookies[this.#prefix + name];
    const value = signed && this.#reply.unsignCookie(signed).value;
    // The signature does not cover a cookie's name, so the value repeats it.
    return value?.startsWith(`${name}:`) ? value.slice(name.length + 1) : undefined;
  }

  set(name: CookieName, value: string, maxAge?: number): void {
    this.#reply.setCookie(this.#prefix + name, `${name}:${value}`, { ...this.#options, signed: true, maxAge });
  }

  /** Reads a cookie and deletes it. */
  take(name: CookieName): string | undefined {
    const value = this.get(name);
    if (value !== undefined) this.#reply.clearCookie(this.#prefix + name, this.#options);
    return value;
  }
}

/** Browsers accept Secure cookies from loopback addresses even without TLS. */
function isLoopback(url: string): boolean {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(new URL(url).hostname);
}
