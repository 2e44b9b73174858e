import { once } from 'node:events';
import type { Server } from 'node:net';
import { messageOf, SidecarError } from './errors.ts';

const HOST_AND_PORT = /^(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+)):(\d{1,5})$/i;

export interface ListenAddress {
  readonly host: string;
  readonly port: number;
}

/** Splits `HOST:PORT`. The port is NaN if the text has another form. */
export function parseListen(text: string): ListenAddress {
  const [, ipv6, name, port] = HOST_AND_PORT.exec(text) ?? [];
  return { host: ipv6 ?? name ?? '', port: Number(port) };
}

export async function listenAt(server: Server, address: string, key: string): Promise<void> {
  try {
    // `exclusive` makes a worker open the port itself, and not through its primary.
    await once(server.listen({ ...parseListen(address), backlog: 4096, exclusive: true }), 'listening');
  } catch (error) {
    throw new SidecarError(500, 'cannot_listen', `Cannot listen on ${address}: ${messageOf(error)}`, {
      hint: `Stop the program that has the port, or change \`${key}\`.`,
    });
  }
}
