import { promises as dns } from 'node:dns';
import { isIP } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import ipaddr from 'ipaddr.js';
import { inNetworks } from '../config/networks.ts';
import { addressRefused } from './errors.ts';

const SYSTEM_RESOLVER_PATIENCE_MS = 1000;
const GLOBAL_IPV6 = ipaddr.parseCIDR('2000::/3');

/** Whether an IP address is on the public internet. */
export function isPublicAddress(text: string): boolean {
  if (!isIP(text) || !ipaddr.isValid(text)) return false;
  const address = ipaddr.process(text);
  if (address.kind() === 'ipv4') return address.range() === 'unicast';
  // A NAT64 address stands for the IPv4 address in its last four bytes, which may be a private one.
  if (address.range() === 'rfc6052' && address.match(ipaddr.parseCIDR('64:ff9b::/96'))) {
    return isPublicAddress(address.toByteArray().slice(12).join('.'));
  }
  return address.range() === 'unicast' && address.match(GLOBAL_IPV6);
}

/** Returns a test for the IP addresses that we may connect to: public ones, and those in `privateNetworks`. */
export function addressGuard(privateNetworks: readonly string[]): (address: string) => boolean {
  const isListed = inNetworks(privateNetworks);
  return (address) => isPublicAddress(address) || isListed(address);
}

export function privateAddress(host: string): Error {
  const hint = 'If it is meant to be, list it in `peers.privateNetworks`.';
  return addressRefused(host, 'it is at a private or reserved address', hint);
}

/**
 * Resolves a host name. Node runs only two system look-ups at a time, so two silent name servers would hold up every
 * peer. If the system's resolver is slow, DNS is therefore asked directly as well.
 */
export async function addressesOf(hostname: string): Promise<string[]> {
  if (isIP(hostname)) return [hostname];
  const system = dns.lookup(hostname, { all: true }).then((found) => found.map(({ address }) => address));
  const prompt = await Promise.race([system, setTimeout(SYSTEM_RESOLVER_PATIENCE_MS, undefined, { ref: false })]);
  if (prompt) return prompt;
  const direct = Promise.allSettled([dns.resolve4(hostname), dns.resolve6(hostname)]).then((answers) => {
    const addresses = answers.flatMap((answer) => (answer.status === 'fulfilled' ? answer.value : []));
    return addresses.length ? addresses : system;
  });
  return Promise.race([system, direct]);
}
