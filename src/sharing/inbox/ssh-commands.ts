import { isIPv6 } from 'node:net';

export interface SshCommands {
  readonly sftp: string;
  readonly sshfs: string;
}

// No part may start with "-", which would make it an option; and old versions of ssh pass the user and the host to a
// shell when the user's own configuration has a ProxyCommand, so quoting alone would not make those two safe.
const SSH_URI =
  /^(?:(?:ssh|sftp):\/\/)?(\w[\w.@+=-]{0,254})@(\w[\w.-]{0,252}|\[[\da-f:.]+\])(?::(\d{0,5}))?(\/[^\p{C}\u2028\u2029\\]{0,4096})?$/iu;

/** One word for a POSIX shell. */
export function quote(word: string): string {
  return /^[\w@:/.+=-]+$/.test(word) ? word : `'${word.replaceAll("'", `'"'"'`)}'`;
}

/** Builds the commands that open a share's `user@host:port/path`. Undefined if the peer's URI is not safe to use. */
export function sshCommands(uri: string): SshCommands | undefined {
  const [, user, host, digits, path = '/'] = SSH_URI.exec(uri) ?? [];
  const port = digits ? Number(digits) : 22;
  if (!user || !host || port < 1 || port > 65535) return undefined;
  if (host.startsWith('[') && !isIPv6(host.slice(1, -1))) return undefined;
  const target = quote(`${user}@${host}:${path}`);
  return { sftp: `sftp -P ${port} ${target}`, sshfs: `mkdir -p share && sshfs -p ${port} ${target} share` };
}
