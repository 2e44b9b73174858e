import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rmSync, statSync } from 'node:fs';
import { run } from '../test/support/spawn.ts';
import { required } from '../test/support/stores.ts';
import { headerFlags } from './load.ts';
import type { Door } from './rig.ts';
import { cpuSeconds } from './usage.ts';

const COMMON = ['--silent', '--show-error', '--noproxy', '*', '--max-time', '300'];

/** One timed request. The body is dropped unless `flags` hold `-o`. */
export async function curl(door: Door, path: string, flags: string[] = []) {
  const output = flags.includes('-o') ? [] : ['-o', '/dev/null'];
  const args = [...COMMON, ...output, ...headerFlags(door.headers), ...flags, '-w', '%{json}', door.url + path];
  const cpuBefore = cpuSeconds(door.pid);
  const { status, stdout, stderr } = await run(required('/usr/bin/curl', 'curl'), args);
  assert.equal(status, 0, stderr);
  const facts = JSON.parse(stdout);
  return {
    status: facts.http_code,
    bytes: facts.size_download,
    seconds: facts.time_total,
    firstByteSeconds: facts.time_starttransfer,
    cpuSeconds: cpuSeconds(door.pid) - cpuBefore,
  };
}

/** Compares a download with `original`, byte for byte. */
export async function checkDownload(door: Door, path: string, original: string) {
  const source = spawn('curl', [...COMMON, ...headerFlags(door.headers), door.url + path]);
  const compared = spawn('cmp', ['-', original], { stdio: [source.stdout, 'inherit', 'inherit'] });
  source.stdout.destroy();
  assert.equal((await once(compared, 'exit'))[0], 0, `${door.url} served other bytes`);
}

export async function download(door: Door, path: string, original: string) {
  const result = await curl(door, path);
  assert.deepEqual([result.status, result.bytes], [200, statSync(original).size], door.url);
  return { ...result, rate: result.bytes / 1e6 / result.seconds };
}

/** `stored` is where the upload lands on the store's disk. It is compared with `original`, and removed. */
export async function upload(door: Door, path: string, original: string, stored: string) {
  const result = await curl(door, path, ['-T', original]);
  assert.equal(result.status, 201, door.url);
  assert.equal((await run('cmp', [original, stored])).status, 0, `${door.url} stored other bytes`);
  rmSync(stored);
  return { ...result, rate: statSync(original).size / 1e6 / result.seconds };
}
