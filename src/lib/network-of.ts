import ipaddr from 'ipaddr.js';

/** What limits count a client by. One IPv6 subscriber holds a whole /64. */
export function networkOf(client: string): string {
  if (!client.includes(':') || !ipaddr.isValid(client)) return client;
  const address = ipaddr.process(client);
  return 'parts' in address ? address.parts.slice(0, 4).join(':') : address.toString();
}
