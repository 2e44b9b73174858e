import { X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import type { Command } from 'commander';
import { configPath, loadConfig } from '../config/load.ts';
import { ConfigError, type ConfigProblem } from '../config/problems.ts';
import { BadValue, readTextFile } from '../config/scalars.ts';
import type { Config } from '../config/schema.ts';
import type { CommonOptions } from './options.ts';
import { report } from './output.ts';

function tryPem(key: string, file: string, expected: string, use: (pem: string) => unknown): ConfigProblem[] {
  try {
    use(readTextFile(file));
    return [];
  } catch (error) {
    const fault = error instanceof BadValue ? error.message : `is not ${expected} in PEM.`;
    return [{ key, line: undefined, message: `${file} ${fault}` }];
  }
}

/** Checks the certificate and key files, which loading the configuration does not open but `serve` needs. */
function pemProblems({ tls, store, peers, mail }: Config): ConfigProblem[] {
  const certificates = {
    'tls.certFile': tls?.certFile,
    'tls.acme.caFile': tls?.acme?.caFile,
    'store.caFile': store.caFile,
    'peers.caFile': peers.caFile,
    'mail.caFile': mail?.caFile,
  };
  const problems = Object.entries(certificates).flatMap(([key, file]) =>
    file ? tryPem(key, file, 'a certificate', (pem) => new X509Certificate(pem)) : [],
  );
  if (!tls?.certFile || !tls.keyFile) return problems;
  const cert = problems.some(({ key }) => key === 'tls.certFile') ? undefined : readTextFile(tls.certFile);
  const pair = (key: string): unknown => createSecureContext({ cert, key });
  return [...problems, ...tryPem('tls.keyFile', tls.keyFile, "the certificate's unencrypted key", pair)];
}

export function define(command: Command): void {
  command.action((options: CommonOptions) => {
    const file = configPath(options.config);
    const problems = pemProblems(loadConfig(file));
    if (problems.length > 0) throw new ConfigError(file, problems);
    report(options, { file, valid: true }, `${file} is valid. \`ocm-sidecar doctor\` also tries what it names.`);
  });
}
