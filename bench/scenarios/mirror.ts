import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startFakePeer } from '../../test/support/fake-peer.ts';
import { freePort } from '../../test/support/ports.ts';
import { basic } from '../../test/support/site.ts';
import { FOLDER, startBenchStore, startSidecarBefore } from '../rig.ts';
import { type Scenario, under } from '../scenario.ts';
import { figure, median, milliseconds, spread } from '../stats.ts';
import { peakMiB } from '../usage.ts';

const SHARES = 500;

/** Five folders deep, with 100 files in each of the deepest. */
function pathOf(index: number) {
  const [a, b, c] = String(Math.floor(index / 100)).padStart(3, '0');
  return `data/${a}/${b}/${c}/raw/${index}.txt`;
}

export const mirror: Scenario = async ({ quick }) => {
  const files = quick ? 2000 : 100_000;
  const [from, to] = [await startBenchStore(), await startBenchStore()];
  from.write(
    Object.fromEntries(Array.from({ length: files }, (_, index) => [FOLDER + pathOf(index), `file ${index}`])),
  );
  const metrics = `127.0.0.1:${await freePort()}`;
  const [sender, receiver] = [
    await startSidecarBefore(from, { metrics: { listen: metrics } }),
    await startSidecarBefore(to),
  ];
  await sender.json('share', 'create', '/bench', `bob@${receiver.host}`, '--user', 'alice');
  const [share] = await receiver.json('inbox', 'list', '--user', 'bob');
  const { id } = await receiver.json('inbox', 'copy', share.id, 'mirror', '--user', 'bob', '--mirror');

  async function requestsSoFar() {
    const text = await (await fetch(`http://${metrics}/metrics`)).text();
    return [...text.matchAll(/requests_total\{door="(?:dav|ocm)".* (\d+)$/gm)].reduce(
      (sum, [, n]) => sum + Number(n),
      0,
    );
  }
  async function run(filesChanged: number) {
    const before = await requestsSoFar();
    const job = await receiver.json('copy', 'run', id, '--user', 'bob');
    assert.deepEqual([job.state, job.filesDone], ['done', filesChanged], job.reason);
    const requests = (await requestsSoFar()) - before;
    assert.ok(requests > 0);
    return requests;
  }

  // The sender's folder ETags settle once it has walked the new share, and the next run learns them.
  await sleep(2000);
  await run(0);
  const unchanged = await run(0);
  const deep = pathOf(files / 2);
  const put = { method: 'PUT', body: 'changed', headers: { authorization: basic('alice') } };
  assert.ok((await fetch(`${sender.url}${new URL(from.url).pathname}${FOLDER}${deep}`, put)).ok);
  const changed = await run(1);
  assert.equal(readFileSync(join(to.directory, 'bob/mirror', deep), 'utf8'), 'changed');

  const figures = [`nothing changed: ${unchanged} requests`, `one file changed: ${changed} requests`];
  const checks = [
    under(unchanged, 6, 'requests'),
    under(changed, 21, 'requests'),
    under(peakMiB(receiver.process.pid), 250, 'MiB'),
  ];
  return [{ work: `A mirror run over ${figure(files)} files, five folders deep`, figures, checks }];
};

export const receivedList: Scenario = async () => {
  const peer = await startFakePeer();
  const sidecar = await startSidecarBefore(await startBenchStore(), { peers: { acceptFrom: [peer.host] } });
  // The peer takes each request for a share, and never answers.
  peer.on('PROPFIND *', () => undefined);
  for (let index = 0; index < SHARES; index++) {
    const share = peer.share(`bob@${sidecar.host}`, { name: `share ${index}`, resourceType: 'folder' });
    assert.equal((await peer.post(`${sidecar.url}/ocm/shares`, share)).status, 201);
  }
  async function list() {
    const headers = { authorization: basic('bob'), depth: '1' };
    const text = await (await fetch(`${sidecar.url}/ocm/received/`, { method: 'PROPFIND', headers })).text();
    assert.equal(text.match(/<d:response>/g)?.length, SHARES + 1);
  }
  const times: number[] = [];
  for (let round = 0; round < 21; round++) times.push(await milliseconds(list));
  const work = `Listing \`/ocm/received/\` with ${SHARES} shares of a silent peer`;
  return [{ work, figures: [spread(times, 'ms')], checks: [under(median(times), 100, 'ms')] }];
};
