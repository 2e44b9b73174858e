import type { Command } from 'commander';
import { checkCertificate } from './checks/certificate.ts';
import { checkDatabase } from './checks/database.ts';
import { type Finding, findingLines, hasFailed } from './checks/finding.ts';
import { checkRunning } from './checks/public-url.ts';
import { checkStore } from './checks/store.ts';
import { type CommonOptions, configOf } from './options.ts';
import { print, report } from './output.ts';

async function doctor(options: CommonOptions & { user?: string }): Promise<void> {
  const config = configOf(options);
  const findings: Finding[] = [];
  for (const check of [() => checkStore(config, options.user), checkDatabase, checkRunning, checkCertificate]) {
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
    .option('-u, --user <name>', 'whose home to try (default: a listed user, else one on the store)')
    .action(doctor);
}
