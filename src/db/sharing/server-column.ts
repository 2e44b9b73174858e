// A peer's host and base path are stored together, as JSON in the column `server`.
import type { Server } from '../../ocm/address.ts';

export function serverText({ host, base }: Server): string {
  return JSON.stringify({ host, base });
}

export function serverOf(row: { readonly server: string }): Server {
  return JSON.parse(row.server) as Server;
}
