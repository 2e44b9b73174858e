import type { Command } from 'commander';
import type { Config } from '../config/schema.ts';
import type { QuirksJson, WatchJson } from '../http/api/store.ts';
import { checkCertificate } from './checks/certificate.ts';
import { checkDatabase } from './checks/database.ts';
import { type Finding, findingLines, hasFailed } from './checks/finding.ts';
import { checkRunning } from './checks/public-url.ts';
import { checkStore, quirkFindings } from './checks/store.ts';
import { watchFindings } from './checks/watch.ts';
import { callApi } from './client.ts';
import { type CommonOptions, configOf } from './options.ts';
import { print, report } from './output.ts';
import { withQuestions } from './questions.ts';

/** Asks the running sidecar what its last probe found, for when `doctor` could not probe the store itself. */
async function keptQuirks(options: CommonOptions): Promise<Finding[]> {
  const kept = await callApi<QuirksJson>(options, 'GET', '/store/quirks').catch(() => undefined);
  return kept?.probed ? quirkFindings(kept.quirks) : [];
}

/** Finds nothing if no sidecar runs, which another check reports. */
function checkWatches(options: CommonOptions): Promise<Finding[]> {
  return callApi<WatchJson>(options, 'GET', '/store/watch').then(watchFindings, () => []);
}

async function checkStoreFully(config: Config, options: CommonOptions & { user?: string }): Promise<Finding[]> {
  if (config.store.url === undefined) return checkStore(config);
  const { user } = options;
  const password = user && (await withQuestions((questions) => questions.askIfAny(`The password of ${user}`)));
  const findings = await checkStore(config, { user, password }, true);
  return findings.some(({ check }) => check === 'quirks') ? findings : [...findings, ...(await keptQuirks(options))];
}

async function doctor(options: CommonOptions & { user?: string }): Promise<void> {
  const config = configOf(options);
  const findings: Finding[] = [];
  const storeChecks = [() => checkStoreFully(config, options), () => checkWatches(options)];
  for (const check of [...storeChecks, checkDatabase, checkRunning, checkCertificate]) {
    const found = await check(config);
    findings.push(...found);
    if (!options.json) print(found.flatMap(findingLines));
  }
  const count = (status: Finding['status']): number => findings.filter((finding) => finding.status === status).length;
  const summary = `Passed: ${count('ok')}. Warnings: ${count('warning')}. Failed: ${count('failed')}.`;
  report(options, { ok: !hasFailed(findings), findings }, ['', summary]);
  if (hasFailed(findings)) process.exitCode = 1;
}

export function define(command: Command): void {
  command
    .option('-u, --user <name>', 'whose home to try, and with their password (asked for, or piped in) their sign-in')
    .action(doctor);
}
