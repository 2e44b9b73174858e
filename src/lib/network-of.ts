import ipaddr from 'ipaddr.js';

/** The key under which a client is rate-limited: its IPv4 address, or its /64, since one IPv6 subscriber has a whole one. */
export function networkOf(client: string): string {
  if (!client.includes(':') || !ipaddr.isValid(client)) return client;
  const address = ipaddr.process(client);
  return 'parts' in address ? address.parts.slice(0, 4).join(':') : address.toString();
}
