import { dirname, join, resolve } from 'node:path';
import { readConfigFile, readValues } from './file.ts';
import type { Config } from './schema.ts';
import type { Shape } from './shape.ts';

/** All that a command needs in order to call the running sidecar. */
export interface ContactPoint extends Pick<Config, 'publicUrl' | 'listen' | 'dataDir' | 'masterKey'> {
  readonly tls?: { readonly certFile?: string };
}

/** Where a sidecar with `tls.acme` keeps a copy of the certificate that it serves. */
export function acmeCertificateFile(dataDir: string): string {
  return join(dataDir, 'certificate.pem');
}

const SHAPE: Shape = {
  type: 'object',
  additionalProperties: true,
  properties: {
    publicUrl: { type: 'string' },
    listen: { type: 'string' },
    dataDir: { type: 'string', path: true },
    masterKey: { type: 'string', secret: true },
    tls: { type: 'object', additionalProperties: true, properties: { certFile: { type: 'string', path: true } } },
  },
};

/**
 * Reads only the keys of a `ContactPoint`, and returns undefined if one of them is wrong. A command can then run in a
 * shell that lacks the store's password. It also avoids loading the schema, which is the slowest part of a command.
 */
export function readContactPoint(file: string, environment: NodeJS.ProcessEnv = process.env): ContactPoint | undefined {
  const { values, problems } = readValues(readConfigFile(file), file, SHAPE, environment);
  const point = {
    publicUrl: '',
    listen: '127.0.0.1:8080',
    dataDir: resolve(dirname(file), 'data'),
    ...values,
  } as ContactPoint;
  const publicUrl = URL.parse(point.publicUrl)?.origin;
  if (problems.length > 0 || !publicUrl?.startsWith('http') || !URL.parse(`tcp://${point.listen}`)?.port)
    return undefined;
  return { ...point, publicUrl };
}
