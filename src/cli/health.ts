import type { Command } from 'commander';
import { SidecarError } from '../lib/errors.ts';
import { contactPointOf } from './client.ts';
import { askSidecar } from './connect.ts';
import type { CommonOptions } from './options.ts';
import { report } from './output.ts';

const TIMEOUT_MS = 20_000;

async function health(options: CommonOptions & { ready?: boolean }): Promise<void> {
  const config = await contactPointOf(options);
  const [path, word] = options.ready ? ['/ocm/readyz', 'ready'] : ['/ocm/healthz', 'alive'];
  const { status, json } = await askSidecar(config, { path, timeoutMs: TIMEOUT_MS });
  if (json?.[word] === true) return report(options, json, `The sidecar at ${config.listen} is ${word}.`);

  const down = ['database', 'store'].filter((part) => json?.[part] === false);
  const cause = down.length > 0 ? `it cannot reach the ${down.join(' or the ')}` : `${path} answered ${status}`;
  throw new SidecarError(503, `not_${word}`, `The sidecar at ${config.listen} is not ${word}: ${cause}.`, {
    hint: '`ocm-sidecar doctor` looks for the cause.',
  });
}

export function define(command: Command): void {
  command.option('--ready', 'also require that it reaches the database and the store').action(health);
}
