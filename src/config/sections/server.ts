import { z } from 'zod';
import { filePath, httpUrl, listenAddress, networks, positive, seconds, secret } from '../values.ts';
import { tls } from './tls.ts';

const MAX_WORKERS = 64;
/** Each worker takes its own memory, and on PostgreSQL 11 of the 100 connections that a server allows by default. */
export const MAX_AUTO_WORKERS = 8;
const WORKERS_RULE = `must be auto, or a whole number from 1 to ${MAX_WORKERS}.`;

export const serverKeys = {
  publicUrl: httpUrl('Where peers and users reach the sidecar. Its host and port are the OCM server address.')
    .refine((text) => (URL.parse(text)?.pathname ?? '/') === '/', 'must have no path: OCM is discovered at the root')
    .overwrite((text) => (URL.parse(text)?.href === `${URL.parse(text)?.origin}/` ? new URL(text).origin : text)),
  name: z.string().min(1).max(100).optional().describe("The site's name on its pages and in mail. Default: the host."),
  listen: listenAddress('The address to serve on.').default('127.0.0.1:8080'),
  workers: z
    .union([z.number().int().min(1, WORKERS_RULE).max(MAX_WORKERS, WORKERS_RULE), z.literal('auto')], WORKERS_RULE)
    .default(1)
    .describe(`Processes that serve requests. \`auto\` is one for each core, up to ${MAX_AUTO_WORKERS}.`),
  dataDir: filePath('Holds the SQLite file and the master key, both made at the first start.').default('./data'),
  database: secret('A `postgres://` URL. Without it the database is SQLite in `dataDir`.')
    .regex(/^postgres(ql)?:\/\//, 'must be a postgres:// URL')
    .optional(),
  masterKey: secret('Seals the secrets in the database. Replicas must share it. Default: `master.key` in `dataDir`.')
    .min(32)
    .optional(),
  trustedProxies: networks('Front proxies whose `X-Forwarded-For` is believed.'),
  tls: tls.optional().describe('Serve HTTPS directly, without a front proxy.'),
  limits: z
    .strictObject({
      connections: positive(10_000, 'Open connections; further ones are dropped.'),
      connectionsPerClient: positive(2_000, 'The same for one address that is no trusted proxy.'),
      idleSeconds: seconds(120, 'How long a connection may move no bytes before it is cut.', 86_400),
      drainSeconds: seconds(30, 'How long running transfers may go on after SIGTERM.', 86_400),
    })
    .prefault({}),
  metrics: z
    .strictObject({ listen: listenAddress('A separate address that serves Prometheus metrics at `/metrics`.') })
    .optional(),
  log: z
    .strictObject({
      level: z.enum(['debug', 'info', 'warn', 'error', 'silent']).default('info').describe('The least that is logged.'),
      format: z
        .enum(['auto', 'json', 'text'])
        .default('auto')
        .describe('`auto` is text on a terminal and JSON elsewhere.'),
      auditFile: filePath('Append the audit log here. Default: standard output, marked `"stream":"audit"`.').optional(),
    })
    .prefault({}),
};
