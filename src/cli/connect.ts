import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, isIP, type Socket } from 'node:net';
import type { Config } from '../config/schema.ts';
import { parseListen } from '../config/values.ts';

const CONNECT_TIMEOUT_MS = 10_000;

/** A wildcard can be listened on but not dialled. */
function dialable(host: string): string {
  if (host === '0.0.0.0') return '127.0.0.1';
  return /^[0:]+$/.test(host) && isIP(host) === 6 ? '::1' : host;
}

async function established<Connection extends Socket>(socket: Connection, event: string): Promise<Connection> {
  socket.setTimeout(CONNECT_TIMEOUT_MS, () => socket.destroy(new Error('no answer in time')));
  await once(socket, event);
  return socket;
}

/** A connection to the sidecar at `listen`, which has proved who it is if it serves TLS. */
export async function connectToSidecar(config: Config): Promise<Socket> {
  const listen = parseListen(config.listen);
  const address = { host: dialable(listen.host), port: listen.port };
  if (!config.tls) return established(connect(address), 'connect');

  // The certificate names the public host and may be self-signed, so the configured one itself is what we expect.
  // One that an authority vouches for also passes: the file may have been renewed before the sidecar reloaded it.
  const expected = new X509Certificate(readFileSync(config.tls.certFile)).fingerprint256;
  const publicHost = new URL(config.publicUrl).hostname.replace(/^\[|\]$/g, '');
  const tls = await import('node:tls');
  const socket = tls.connect({
    ...address,
    servername: isIP(publicHost) ? undefined : publicHost,
    checkServerIdentity: (_, certificate) => tls.checkServerIdentity(publicHost, certificate),
    rejectUnauthorized: false,
  });
  await established(socket, 'secureConnect');
  if (socket.authorized || socket.getPeerCertificate().fingerprint256 === expected) return socket;
  socket.destroy();
  throw new Error(`it shows another certificate than ${config.tls.certFile}`);
}
