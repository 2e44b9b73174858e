import { BlockList, isIPv6 } from 'node:net';

/** A test for membership in configured addresses and CIDR ranges. An IPv4-mapped address counts as its IPv4 one. */
export function inNetworks(ranges: readonly string[]): (address: string) => boolean {
  if (ranges.length === 0) return () => false;
  const list = new BlockList();
  for (const range of ranges) {
    const [address = '', bits] = range.split('/');
    const wide = isIPv6(address);
    list.addSubnet(address, Number(bits ?? (wide ? 128 : 32)), wide ? 'ipv6' : 'ipv4');
  }
  return (address) => list.check(address, isIPv6(address) ? 'ipv6' : 'ipv4');
}
