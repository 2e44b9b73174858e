import { truncateSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { checkOnce, describeLoad, runWrk, SMALL_GET } from '../load.ts';
import { type Endpoint, FOLDER, MIB, openShare, startBenchStore, startSidecarBefore } from '../rig.ts';
import { atMost, type Scenario, under } from '../scenario.ts';
import { figure, median } from '../stats.ts';
import { peakMiB, residentMiB } from '../usage.ts';

const CONNECTIONS = 1000;
const SLOW_READERS = 50;
const SLOW_BYTES_PER_SECOND = 256 * 1024;

/** Reads a file that is too large to finish. `stop` gives the bytes read, or 0 if anything went wrong. */
function readSlowly(endpoint: Endpoint, path: string) {
  let bytes = 0;
  let failed = false;
  const fail = () => {
    failed = true;
  };
  const request = get(endpoint.url + path, { headers: endpoint.headers, agent: false }, (response) => {
    if (response.statusCode !== 200) fail();
    response.on('error', fail).on('end', fail);
    response.on('data', (chunk) => {
      bytes += chunk.length;
      response.pause();
      setTimeout(() => response.resume(), (chunk.length / SLOW_BYTES_PER_SECOND) * 1000);
    });
  }).on('error', fail);
  return () => {
    request.destroy();
    return failed ? 0 : bytes;
  };
}

export const soak: Scenario = async ({ quick }) => {
  const seconds = quick ? 15 : 300;
  const store = await startBenchStore();
  const large = join(store.directory, FOLDER, 'large.bin');
  writeFileSync(large, '');
  truncateSync(large, 1024 * MIB);
  // Here every connection comes from one address.
  const sidecar = await startSidecarBefore(store, { limits: { connectionsPerClient: 2 * CONNECTIONS } });
  const { endpoint } = await openShare(sidecar);
  await checkOnce(endpoint, SMALL_GET);

  const memory: number[] = [];
  const sampling = setInterval(() => memory.push(residentMiB(endpoint.pid)), 1000);
  const readers = Array.from({ length: SLOW_READERS }, () => readSlowly(endpoint, 'large.bin'));
  const load = { ...SMALL_GET, connections: CONNECTIONS - SLOW_READERS };
  const result = await runWrk(endpoint, load, seconds).finally(() => clearInterval(sampling));
  const read = readers.map((stop) => stop());
  await checkOnce(endpoint, SMALL_GET);

  const fifth = Math.floor(memory.length / 5);
  const [early, late] = [memory.slice(fifth, 2 * fifth), memory.slice(-fifth)].map(median);
  const errors = result.failures + read.filter((bytes) => bytes === 0).length;
  const figures = [
    describeLoad('sidecar', [result]),
    `each slow reader: ${figure(median(read) / MIB)} MiB`,
    `memory: ${figure(early)} MiB in the second fifth of the run, ${figure(late)} MiB in the last`,
  ];
  const checks = [
    { target: 'no errors', result: `${errors} in ${figure(result.requests)} requests`, met: errors === 0 },
    atMost(late / early, 1.1, 'the earlier memory'),
    under(peakMiB(endpoint.pid), 250, 'MiB'),
  ];
  return [{ work: `1,000 connections, ${SLOW_READERS} of them slow readers, for ${seconds} s`, figures, checks }];
};
