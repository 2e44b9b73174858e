import { createServer } from 'node:net';
import ssh2, { type Algorithms } from 'ssh2';
import { listenAt } from '../lib/listen.ts';
import { networkOf } from '../lib/network-of.ts';
import { type Room, SftpConnection, type SftpServices } from './connection.ts';
import { loadHostKey } from './host-key.ts';
import {
  MAX_ANONYMOUS_PER_ADDRESS,
  MAX_CONNECTIONS,
  MAX_CONNECTIONS_PER_PEER,
  MAX_CONNECTIONS_PER_SHARE,
  MAX_HANDLES_PER_PEER,
  MAX_SPOOLED_BYTES,
} from './limits.ts';

export interface SftpServer {
  /** Takes no more connections, ends the idle ones, and cuts those that are still busy after `drainMs`. */
  stop(drainMs?: number): Promise<void>;
}

/** Poll, because no event is raised when a share expires or the policy changes. */
const RECHECK_MS = 1_000;
const DRAIN_POLL_MS = 50;

// These are left out: key exchanges that let an anonymous client use much of our CPU, ChaCha20 (slow without ssh2's
// optional native part), SHA-1, and compression, whose output has no limit.
const ALGORITHMS: Algorithms = {
  kex: ['curve25519-sha256', 'curve25519-sha256@libssh.org', 'ecdh-sha2-nistp256'],
  cipher: ['aes128-gcm@openssh.com', 'aes256-gcm@openssh.com', 'aes128-ctr', 'aes256-ctr'],
  hmac: ['hmac-sha2-256-etm@openssh.com', 'hmac-sha2-512-etm@openssh.com', 'hmac-sha2-256', 'hmac-sha2-512'],
  compress: ['none'],
};

/** Serves the shares that offer `ssh` at `sftp.listen`. */
export async function startSftp(services: SftpServices): Promise<SftpServer> {
  const { log, jobs, sharing, settings } = services;
  const address = settings.current.sftp?.listen ?? '';
  const { key, fingerprint } = await loadHostKey(services);
  // Keyed by address and port, because ssh2 gives us only those, and not the socket, for a client.
  const connections = new Map<string, SftpConnection>();
  const those = (matches: (connection: SftpConnection) => boolean): SftpConnection[] =>
    [...connections.values()].filter(matches);
  const ofPeer = (peer: string): SftpConnection[] => those(({ grant }) => grant?.peer === peer);
  const room: Room = {
    spool: { dataDir: settings.current.dataDir, freeBytes: MAX_SPOOLED_BYTES },
    forConnection: ({ id, peer }) =>
      those(({ grant }) => grant?.id === id).length < MAX_CONNECTIONS_PER_SHARE &&
      ofPeer(peer).length < MAX_CONNECTIONS_PER_PEER,
    forFile: ({ peer }) => ofPeer(peer).reduce((sum, { openFiles }) => sum + openFiles, 0) < MAX_HANDLES_PER_PEER,
  };

  const ssh = new ssh2.Server({ hostKeys: [key], algorithms: ALGORITHMS, ident: 'ocm-sidecar' }, (client, from) => {
    const connection = connections.get(`${from.ip} ${from.port}`);
    if (!connection) client.on('error', () => {}).end();
    connection?.serve(client);
  });

  const listener = createServer({ noDelay: true }, (socket) => {
    const name = `${socket.remoteAddress} ${socket.remotePort}`;
    const network = networkOf(socket.remoteAddress ?? '');
    const anonymous = those((other) => !other.grant && networkOf(other.address) === network);
    if (anonymous.length >= MAX_ANONYMOUS_PER_ADDRESS || connections.has(name)) return void socket.destroy();
    connections.set(name, new SftpConnection(services, socket, room));
    socket.once('close', () => connections.delete(name));
    ssh.injectSocket(socket);
  });
  listener.maxConnections = MAX_CONNECTIONS;
  await listenAt(listener, address, 'sftp.listen');
  listener.on('error', (error) => log.warn({ err: error }, 'could not accept an SFTP connection'));

  sharing.sent.onChange((id) => {
    for (const connection of connections.values()) {
      if (id === undefined || connection.grant?.id === id) queueMicrotask(() => void connection.recheck());
    }
  });
  jobs.every('checking SFTP connections', RECHECK_MS, () =>
    Promise.all([...connections.values()].map((connection) => connection.recheck())),
  );
  log.info({ listen: address, fingerprint }, 'serving SFTP');

  return {
    async stop(drainMs = 0) {
      const closed = new Promise((resolve) => listener.close(resolve));
      const deadline = performance.now() + drainMs;
      const draining = jobs.every('draining SFTP connections', DRAIN_POLL_MS, async () => {
        for (const connection of connections.values()) {
          if (!connection.busy || performance.now() >= deadline) connection.end('the sidecar is stopping');
        }
      });
      await closed;
      await draining.stop();
    },
  };
}
