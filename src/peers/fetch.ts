import type { SecureContext } from 'node:tls';
import type { Dispatcher, RequestInit } from 'undici';
import type { Settings } from '../config/settings.ts';
import { Outbound, SILENCE_MS } from './outbound.ts';

export const MAX_FETCHED_BYTES = 1024 * 1024;

export type Fetch = (url: string, init: object) => Promise<Response>;

/** Has undici use the connections of `outbound`. It is loaded at the first call, as it takes several MiB. */
async function dispatcherFor(outbound: Outbound): Promise<Dispatcher> {
  const { Agent } = await import('undici');
  const agent = new Agent({
    headersTimeout: SILENCE_MS,
    bodyTimeout: SILENCE_MS,
    connect: ({ protocol, host }, done) =>
      outbound.dial(new URL(`${protocol}//${host}`)).then(
        (socket) => done(null, socket),
        (error: Error) => done(error, null),
      ),
  });
  return agent.compose((dispatch) => (sent, handler) => {
    const url = new URL(String(sent.origin));
    const proxy = outbound.forwarderOf(url);
    const headers = { ...sent.headers, ...proxy?.headers } as Record<string, string>;
    return dispatch(proxy ? { ...sent, path: url.origin + sent.path, headers } : sent, handler);
  });
}

/**
 * Returns a `fetch` for the identity provider and the certificate authority. It uses the proxy. It skips the address
 * guard, because the operator chose these servers. It limits the size of replies, which their client libraries do not.
 */
export function operatorsFetch(settings: Settings, secureContext?: SecureContext): Fetch {
  return async (url, init) => {
    const outbound = new Outbound({ proxy: settings.current.peers.proxy, secureContext, permits: () => true });
    const dispatcher = await dispatcherFor(outbound);
    try {
      const { fetch } = await import('undici');
      const response = await fetch(url, { ...(init as RequestInit), dispatcher });
      const chunks: Uint8Array[] = [];
      let size = 0;
      for await (const chunk of response.body ?? []) {
        size += chunk.length;
        // Throw a TypeError, as `fetch` does for a broken connection, because openid-client passes those on unchanged.
        if (size > MAX_FETCHED_BYTES) throw new TypeError(`a reply is over ${MAX_FETCHED_BYTES} bytes`);
        chunks.push(chunk);
      }
      const { status, headers } = response;
      return new Response(size > 0 ? Buffer.concat(chunks) : null, { status, headers: [...headers] });
    } finally {
      await dispatcher.destroy();
    }
  };
}
