import { readServer, withoutPort } from './address.ts';

export type HostTest = (host: string) => boolean;

/** Reads `*`, `host` or `*.domain`, each with an optional port. Without a port, any port matches. */
export function readHostPattern(pattern: string): HostTest | undefined {
  if (pattern === '*') return () => true;
  const [, wildcard, name = '', port] = /^(\*\.)?(.*?)(?::(\d+|\*))?$/s.exec(pattern) ?? [];
  const hostname = name.includes('/') ? undefined : readServer(name)?.host;
  if (!hostname || hostname !== withoutPort(hostname)) return undefined;
  const portSuffix = Number(port) === 443 ? '' : `:${Number(port)}`;
  return (host) => {
    const actual = withoutPort(host);
    if (wildcard ? !actual.endsWith(`.${hostname}`) : actual !== hostname) return false;
    return port === undefined || port === '*' || host === actual + portSuffix;
  };
}

export function anyHostPattern(patterns: readonly string[]): HostTest {
  const tests = patterns.map(readHostPattern);
  return (host) => tests.some((test) => test?.(host));
}
