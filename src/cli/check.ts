import type { Command } from 'commander';
import { configPath, loadConfig } from '../config/load.ts';
import type { CommonOptions } from './options.ts';
import { report } from './output.ts';

export function define(command: Command): void {
  command.action((options: CommonOptions) => {
    const file = configPath(options.config);
    loadConfig(file);
    report(options, { file, valid: true }, `${file} is valid. \`ocm-sidecar doctor\` also tries what it names.`);
  });
}
