import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rmSync, statSync } from 'node:fs';
import { run } from '../test/support/spawn.ts';
import { required } from '../test/support/stores.ts';
import { headerFlags } from './load.ts';
import type { Endpoint } from './rig.ts';
import { cpuSeconds } from './usage.ts';

const COMMON = ['--silent', '--show-error', '--noproxy', '*', '--max-time', '300'];

/** One timed request. The body is dropped unless `flags` hold `-o`. */
export async function curl(endpoint: Endpoint, path: string, flags: string[] = []) {
  const output = flags.includes('-o') ? [] : ['-o', '/dev/null'];
  const args = [...COMMON, ...output, ...headerFlags(endpoint.headers), ...flags, '-w', '%{json}', endpoint.url + path];
  const cpuBefore = cpuSeconds(endpoint.pid);
  const { status, stdout, stderr } = await run(required('/usr/bin/curl', 'curl'), args);
  assert.equal(status, 0, stderr);
  const facts = JSON.parse(stdout);
  return {
    status: facts.http_code,
    bytes: facts.size_download,
    seconds: facts.time_total,
    firstByteSeconds: facts.time_starttransfer,
    cpuSeconds: cpuSeconds(endpoint.pid) - cpuBefore,
  };
}

/** Compares a download with `original`, byte for byte. */
export async function checkDownload(endpoint: Endpoint, path: string, original: string) {
  const source = spawn('curl', [...COMMON, ...headerFlags(endpoint.headers), endpoint.url + path]);
  const compared = spawn('cmp', ['-', original], { stdio: [source.stdout, 'inherit', 'inherit'] });
  source.stdout.destroy();
  assert.equal((await once(compared, 'exit'))[0], 0, `${endpoint.url} served other bytes`);
}

export async function download(endpoint: Endpoint, path: string, original: string) {
  const result = await curl(endpoint, path);
  assert.deepEqual([result.status, result.bytes], [200, statSync(original).size], endpoint.url);
  return { ...result, rate: result.bytes / 1e6 / result.seconds };
}

/** `stored` is where the upload lands on the store's disk. It is compared with `original`, and removed. */
export async function upload(endpoint: Endpoint, path: string, original: string, stored: string) {
  const result = await curl(endpoint, path, ['-T', original]);
  assert.equal(result.status, 201, endpoint.url);
  assert.equal((await run('cmp', [original, stored])).status, 0, `${endpoint.url} stored other bytes`);
  rmSync(stored);
  return { ...result, rate: statSync(original).size / 1e6 / result.seconds };
}
