import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

/** The modes of libpq, and `no-verify`, which only node-postgres has. */
const MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full', 'no-verify'];
const FROM_ENVIRONMENT = {
  sslmode: 'PGSSLMODE',
  sslrootcert: 'PGSSLROOTCERT',
  sslcert: 'PGSSLCERT',
  sslkey: 'PGSSLKEY',
};

/**
 * The URLs to try, in order, so that `sslmode` means what it does in libpq. Left alone, node-postgres takes every mode
 * for `verify-full`, and never falls back.
 */
export function connectionUrls(url: string, environment = process.env): string[] {
  // `URL` cannot be used, because it refuses the form for a socket: postgres://user@/name?host=/run/postgresql.
  const [base, query] = url.split(/\?(.*)/s);
  const parameters = new URLSearchParams(query);
  for (const [name, variable] of Object.entries(FROM_ENVIRONMENT)) {
    const value = environment[variable];
    if (value && !parameters.has(name)) parameters.set(name, value);
  }
  const systemRoots = parameters.get('sslrootcert') === 'system';
  const mode = parameters.get('sslmode') ?? (systemRoots ? 'verify-full' : undefined);
  if (mode === undefined) return [url];
  if (!MODES.includes(mode)) throw new Error(`sslmode must be one of ${MODES.join(', ')}`);
  if (systemRoots && mode !== 'verify-full') throw new Error('sslrootcert=system needs sslmode=verify-full');

  const defaultRoots = join(homedir(), '.postgresql', 'root.crt');
  if (systemRoots || mode === 'no-verify') parameters.delete('sslrootcert');
  else if (!parameters.has('sslrootcert') && existsSync(defaultRoots)) parameters.set('sslrootcert', defaultRoots);
  parameters.set('uselibpqcompat', 'true');

  const fallbacks: Record<string, string[]> = {
    allow: ['disable', 'require'],
    prefer: ['require', 'disable'],
    'no-verify': ['require'],
  };
  return (fallbacks[mode] ?? [mode]).map((tried) => {
    parameters.set('sslmode', tried);
    return `${base}?${parameters}`;
  });
}
