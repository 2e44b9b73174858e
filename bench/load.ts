import assert from 'node:assert/strict';
import { fileURLToPath } from 'node:url';
import { run } from '../test/support/spawn.ts';
import { required } from '../test/support/stores.ts';
import { type Endpoint, SMALL_FILE } from './rig.ts';
import type { Options } from './scenario.ts';
import { figure, interleave, median, spread } from './stats.ts';
import { cpuSeconds } from './usage.ts';

export interface Load {
  readonly method: string;
  /** Below the endpoint's URL. */
  readonly path: string;
  readonly headers?: Record<string, string>;
  readonly body?: string;
  readonly connections: number;
  /** Throws unless the reply is right. */
  check(status: number, body: Buffer, endpoint: Endpoint): void;
}

const ROUND_SECONDS = 2;
/** Warming up ends with the first of these. */
const WARM_UP = { requests: 30_000, cpuSeconds: 5, seconds: 15 };

export const SMALL_GET: Load = {
  method: 'GET',
  path: 'small.bin',
  connections: 32,
  check: (status, body) =>
    assert.ok(status === 200 && body.equals(SMALL_FILE), `got ${status}: ${body.subarray(0, 200)}`),
};

export function headerFlags(headers: Record<string, string>) {
  return Object.entries(headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`]);
}

/** Sends the request once, checks the reply, and returns the size of its body. */
export async function checkOnce(endpoint: Endpoint, { method, path, headers, body, check }: Load) {
  const reply = await fetch(endpoint.url + path, { method, body, headers: { ...endpoint.headers, ...headers } });
  const content = Buffer.from(await reply.arrayBuffer());
  check(reply.status, content, endpoint);
  return content.length;
}

export async function runWrk(endpoint: Endpoint, load: Load, seconds: number) {
  const script = fileURLToPath(new URL('wrk.lua', import.meta.url));
  const flags = ['-t1', `-c${load.connections}`, `-d${seconds}s`, '--timeout', '30s', '-s', script];
  const headers = headerFlags({ ...endpoint.headers, ...load.headers });
  const request = [endpoint.url + load.path, '--', load.method, ...(load.body ? [load.body] : [])];
  const cpuBefore = cpuSeconds(endpoint.pid);
  const { status, stdout, stderr } = await run(required('/usr/bin/wrk', 'wrk'), [...flags, ...headers, ...request]);
  assert.equal(status, 0, stderr + stdout);
  const totals = JSON.parse(stdout.slice(stdout.indexOf('{"requests"')));
  return {
    ...totals,
    failures: Object.values<number>(totals.errors).reduce((sum, count) => sum + count),
    rate: totals.requests / totals.seconds,
    cpuMicros: ((cpuSeconds(endpoint.pid) - cpuBefore) * 1e6) / totals.requests,
  };
}

/** Checks the reply and warms the server up. Each sample must then have no failure and no short replies. */
export async function sampler(endpoint: Endpoint, load: Load) {
  const size = await checkOnce(endpoint, load);
  const sample = async () => {
    const result = await runWrk(endpoint, load, ROUND_SECONDS);
    assert.equal(result.failures, 0, `${endpoint.url}: ${JSON.stringify(result.errors)}`);
    assert.ok(
      result.requests > 0 && result.bytes / result.requests >= size,
      `${endpoint.url} gave short replies, or none`,
    );
    return result;
  };
  // Node is several times slower until its compiler has seen enough of the work, and a busy machine delays that.
  const cpuBefore = cpuSeconds(endpoint.pid);
  for (let second = 0, requests = 0; second < WARM_UP.seconds; second++) {
    requests += (await runWrk(endpoint, load, 1)).requests;
    if (requests > WARM_UP.requests || cpuSeconds(endpoint.pid) - cpuBefore > WARM_UP.cpuSeconds) break;
  }
  return sample;
}

export function describeLoad(name: string, samples: { rate: number; p99: number; cpuMicros: number }[]) {
  const of = (field: string) => samples.map((sample) => sample[field]);
  const costs = `p99 ${figure(median(of('p99')))} ms, ${figure(median(of('cpuMicros')))} µs CPU`;
  return `${name}: ${spread(of('rate'), 'req/s')}, ${costs}`;
}

export function roundsFor({ quick }: Options) {
  return quick ? 3 : 7;
}

/** The same load through each endpoint in turn. */
export async function compare(endpoints: Record<string, Endpoint>, load: Load, options: Options) {
  const contenders = {};
  for (const [name, endpoint] of Object.entries(endpoints)) contenders[name] = await sampler(endpoint, load);
  const samples = await interleave<Awaited<ReturnType<typeof runWrk>>>(roundsFor(options), contenders);
  for (const endpoint of Object.values(endpoints)) await checkOnce(endpoint, load);
  return { samples, figures: Object.entries(samples).map(([name, each]) => describeLoad(name, each)) };
}
