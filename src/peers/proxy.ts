import { isIP } from 'node:net';
import { unescape as decode } from 'node:querystring';
import { inNetworks } from '../config/networks.ts';
import { isNetwork, isProxyUrl } from '../config/values.ts';
import { addressOf } from '../lib/address-of.ts';
import { SidecarError } from '../lib/errors.ts';

export interface ForwardProxy {
  readonly url: URL;
  /** Its login, if its URL has one. */
  readonly headers: Readonly<Record<string, string>>;
  /** Whether a request for this URL goes through the proxy. */
  carries(target: URL): boolean;
}

/** Parses one entry of `NO_PROXY`: `*`, an address, a range, or a name with its subdomains. A port is optional. */
function exemption(entry: string): (host: string, port: string) => boolean {
  if (entry === '*') return () => true;
  const [, name = entry, onlyPort] = /^\[(.*)\](?::(\d+))?$/.exec(entry) ?? /^([^:]*):(\d+)$/.exec(entry) ?? [];
  const domain = name.replace(/^\*?\./, '');
  const inRange = isNetwork(name) ? inNetworks([name]) : () => false;
  return (host, port) =>
    (onlyPort ?? port) === port && (isIP(host) ? inRange(host) : host === domain || host.endsWith(`.${domain}`));
}

/** Reads `peers.proxy`, or else `HTTPS_PROXY`, which applies only to https. `NO_PROXY` exempts hosts from both. */
export function readProxy(setting: string | undefined, environment = process.env): ForwardProxy | undefined {
  const given = setting ?? (environment.https_proxy || environment.HTTPS_PROXY);
  if (!given) return undefined;
  const url = given.includes('://') ? given : `http://${given}`;
  if (!isProxyUrl(url)) {
    throw new SidecarError(500, 'bad_proxy', 'HTTPS_PROXY is not an http(s) URL.', {
      hint: 'Write it as http://HOST:PORT, or unset it.',
    });
  }
  const entries = (environment.no_proxy || environment.NO_PROXY || '').toLowerCase().split(/[\s,]+/);
  const exemptions = entries.filter(Boolean).map(exemption);
  const parsed = new URL(url);
  const login = Buffer.from(`${decode(parsed.username)}:${decode(parsed.password)}`).toString('base64');
  return {
    url: parsed,
    headers: parsed.username ? { 'proxy-authorization': `Basic ${login}` } : {},
    carries(target) {
      if (setting === undefined && target.protocol !== 'https:') return false;
      const { host, port } = addressOf(target);
      return !exemptions.some((exempts) => exempts(host, String(port)));
    },
  };
}
