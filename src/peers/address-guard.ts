import { promises as dns, type LookupAddress } from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import type { SecureContext } from 'node:tls';
import ipaddr from 'ipaddr.js';
import { buildConnector } from 'undici';
import { inNetworks } from '../config/networks.ts';
import { addressRefused } from './errors.ts';

const CONNECT_TIMEOUT_MS = 10_000;
const SYSTEM_RESOLVER_PATIENCE_MS = 1000;
const GLOBAL_IPV6 = ipaddr.parseCIDR('2000::/3');

/** Whether an IP address is on the public internet. */
export function isPublicAddress(text: string): boolean {
  if (!isIP(text) || !ipaddr.isValid(text)) return false;
  const address = ipaddr.process(text);
  if (address.kind() === 'ipv4') return address.range() === 'unicast';
  // NAT64 is how a host without IPv4 reaches any IPv4 address, a private one too.
  if (address.range() === 'rfc6052' && address.match(ipaddr.parseCIDR('64:ff9b::/96'))) {
    return isPublicAddress(address.toByteArray().slice(12).join('.'));
  }
  return address.range() === 'unicast' && address.match(GLOBAL_IPV6);
}

/** Connects only to addresses that it has just checked, so a name cannot change its answer in between. */
export function guardedConnector(
  privateNetworks: readonly string[],
  secureContext?: SecureContext,
): buildConnector.connector {
  const isListed = inNetworks(privateNetworks);
  const permits = (address: string): boolean => isPublicAddress(address) || isListed(address);
  const refusal = (host: string): Error =>
    addressRefused(
      host,
      'it is at a private or reserved address',
      'If it is meant to be, list it in `peers.privateNetworks`.',
    );

  const lookup: LookupFunction = (hostname, options, callback) => {
    resolve(hostname).then(
      (found) => {
        const permitted = found.filter(({ address }) => permits(address));
        if (!permitted[0]) callback(refusal(hostname), []);
        else if (options.all) callback(null, permitted);
        else callback(null, permitted[0].address, permitted[0].family);
      },
      (error) => callback(error, []),
    );
  };
  const connect = buildConnector({ lookup, secureContext, timeout: CONNECT_TIMEOUT_MS });
  return (target, callback) => {
    // A literal address is never looked up.
    if (!isIP(target.hostname) || permits(target.hostname)) return connect(target, callback);
    queueMicrotask(() => callback(refusal(target.hostname), null));
  };
}

/** Node runs two system look-ups at a time, so two silent name servers would hold up every peer. Then ask DNS directly. */
async function resolve(hostname: string): Promise<LookupAddress[]> {
  const system = dns.lookup(hostname, { all: true });
  const prompt = await Promise.race([system, setTimeout(SYSTEM_RESOLVER_PATIENCE_MS, undefined, { ref: false })]);
  if (prompt) return prompt;
  const direct = Promise.allSettled([dns.resolve4(hostname), dns.resolve6(hostname)]).then((answers) => {
    const addresses = answers.flatMap((answer) => (answer.status === 'fulfilled' ? answer.value : []));
    return addresses.length ? addresses.map((address) => ({ address, family: isIP(address) })) : system;
  });
  return Promise.race([system, direct]);
}
