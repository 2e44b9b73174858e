import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { stringify } from 'yaml';
import { cleanUpLater } from './cleanup.ts';
import { waitForPort } from './ports.ts';
import { merged, prepareSite, type SiteOptions } from './site.ts';

/** The built checkout that is run: this one, or another, to see what an earlier release does in the same test. */
export const CHECKOUT = process.env.OCM_SIDECAR_TEST_CHECKOUT ?? fileURLToPath(new URL('../..', import.meta.url));
export const BIN = join(CHECKOUT, 'dist/cli/main.js');

/** Runs a program to its end, and does not throw for an exit status. */
export function run(program: string, args: string[], options = {}) {
  return new Promise<{ status: number; stdout: string; stderr: string }>((resolve, reject) => {
    execFile(program, args, { maxBuffer: 2 ** 28, ...options }, (error, stdout, stderr) => {
      if (error && typeof error.code !== 'number') reject(error);
      else resolve({ status: error?.code ?? 0, stdout, stderr });
    });
  });
}

/** Runs the built `ocm-sidecar serve` until `stop()` or the end of the test file. WORKERS=2 gives it two workers. */
export async function spawnSidecar({ started = true, ...options }: SiteOptions & { started?: boolean } = {}) {
  const workers = process.env.WORKERS && { workers: Number(process.env.WORKERS) };
  const site = await prepareSite({ ...options, config: { ...workers, ...options.config } });
  const configFile = join(site.folder, 'ocm-sidecar.yaml');
  const logFile = join(site.folder, 'output.log');
  let exited = Promise.resolve([]);

  const sidecar = {
    ...site,
    configFile,
    process: null,
    /** Options for Node itself, at the next start. */
    nodeOptions: [],
    output: () => readFileSync(logFile, 'utf8'),
    writeConfig(changes = {}) {
      sidecar.input = merged(sidecar.input, changes);
      writeFileSync(configFile, stringify(sidecar.input));
    },
    async start(changes = {}) {
      sidecar.writeConfig(changes);
      const log = openSync(logFile, 'a');
      const child = spawn(process.execPath, [...sidecar.nodeOptions, BIN, 'serve', '-c', configFile], {
        stdio: ['ignore', log, log],
      });
      closeSync(log);
      sidecar.process = child;
      exited = once(child, 'exit');
      await waitForPort(site.port, () => (child.exitCode === null ? undefined : `serve ended: ${sidecar.output()}`));
    },
    /** Returns the exit status. */
    async stop(signal = 'SIGTERM') {
      sidecar.process?.kill(signal);
      return (await exited)[0];
    },
    async restart(changes = {}) {
      await sidecar.stop();
      await sidecar.start(changes);
    },
    command: (...args: string[]) => run(process.execPath, [BIN, ...args, '-c', configFile]),
    /** Runs a command that must succeed, and returns its JSON output. */
    async json(...args: string[]) {
      const { status, stdout, stderr } = await sidecar.command(...args, '--json');
      if (status !== 0) throw new Error(`${args.join(' ')} ended with ${status}: ${stderr}${stdout}`);
      return JSON.parse(stdout);
    },
  };
  cleanUpLater(() => sidecar.stop('SIGKILL'));
  if (started) await sidecar.start();
  else sidecar.writeConfig();
  return sidecar;
}
