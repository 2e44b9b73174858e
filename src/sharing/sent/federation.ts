import { SidecarError } from '../../lib/errors.ts';
import type { Peers } from '../../peers/index.ts';

const MAX_SERVERS = 1000;

/** The address of a group on each other server of a federation. */
export function groupAddresses(peers: Peers, federation: string, group: string): string[] {
  if (group.includes('@')) {
    throw new SidecarError(400, 'bad_option', 'A group in a federation has a name and no server.', {
      field: 'shareWith',
      hint: 'Give the name alone, such as `genomics`.',
    });
  }
  const servers = new Map(peers.federationServers(federation).map((server) => [server.host, server]));
  if (servers.size === 0 || servers.size > MAX_SERVERS) {
    const message = `${federation} has ${servers.size} other servers that we may work with. A share goes to between 1 and ${MAX_SERVERS}.`;
    throw new SidecarError(409, 'federation_size', message, { field: 'federation' });
  }
  return [...servers.values()].map(({ host, base }) => `${group}@${base ?? host}`);
}
