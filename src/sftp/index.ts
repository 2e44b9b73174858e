import type { SftpParts } from './connection.ts';
import type { SftpServer } from './server.ts';

export type { SftpServer };

/** Serves the shares that offer `ssh`. Without `sftp` in the configuration it loads nothing. */
export async function startSftp(parts: SftpParts): Promise<SftpServer | undefined> {
  const listen = parts.settings.current.sftp?.listen;
  return listen && (await import('./server.ts')).listenSftp(parts, listen);
}
