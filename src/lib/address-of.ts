import { bareHost } from './bare-host.ts';

/** Where to connect for an http or https URL. */
export function addressOf(url: URL): { host: string; port: number } {
  return {
    host: bareHost(url),
    port: Number(url.port || (url.protocol === 'https:' ? 443 : 80)),
  };
}
