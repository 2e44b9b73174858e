import type { SecureContext } from 'node:tls';
import type { RequestInit } from 'undici';
import type { Settings } from '../config/settings.ts';
import { Outbound } from './outbound.ts';

export const MAX_FETCHED_BYTES = 1024 * 1024;

export type Fetch = (url: string, init: object) => Promise<Response>;

/**
 * Returns a `fetch` for the identity provider and the certificate authority. It uses the proxy. It skips the address
 * guard, because the operator chose these servers. It limits the size of replies, which their client libraries do not.
 */
export function operatorsFetch(settings: Settings, secureContext?: SecureContext): Fetch {
  return async (url, init) => {
    const outbound = new Outbound({ proxy: settings.current.peers.proxy, secureContext, permits: () => true });
    try {
      const { fetch } = await import('undici');
      const response = await fetch(url, { ...(init as RequestInit), dispatcher: await outbound.dispatcher() });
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
      await outbound.destroy();
    }
  };
}
