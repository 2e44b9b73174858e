import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { inNetworks } from '../config/networks.ts';
import type { Settings } from '../config/settings.ts';

/** Finds a client's address. Anyone can send `X-Forwarded-For`, so only what trusted proxies added to it counts. */
export class ClientAddresses {
  #trusted: (address: string) => boolean;

  constructor(settings: Settings) {
    this.#trusted = inNetworks(settings.current.trustedProxies);
    settings.onChange(() => {
      this.#trusted = inNetworks(settings.current.trustedProxies);
    });
  }

  isProxy(address: string): boolean {
    return this.#trusted(address);
  }

  of(request: IncomingMessage): string {
    let address = request.socket.remoteAddress ?? '';
    const forwarded = request.headers['x-forwarded-for'];
    const hops = typeof forwarded === 'string' ? forwarded.split(',') : [];
    while (hops.length > 0 && this.#trusted(address)) {
      const hop = hops.pop()?.trim() ?? '';
      if (isIP(hop) === 0) break;
      address = hop;
    }
    return address.startsWith('::ffff:') && address.includes('.') ? address.slice('::ffff:'.length) : address;
  }
}
