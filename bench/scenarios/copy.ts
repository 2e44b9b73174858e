import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { SMALL_FILES } from '../../src/copies/limits.ts';
import { basic, passwordOf } from '../../test/support/site.ts';
import { run } from '../../test/support/spawn.ts';
import { required } from '../../test/support/stores.ts';
import { type Endpoint, FOLDER, openShare, startBenchStore, startSidecarBefore, writeLargeFile } from '../rig.ts';
import { atLeast, type Scenario, under } from '../scenario.ts';
import { figure, interleave, median, milliseconds, ratioOf, spread } from '../stats.ts';
import { cpuSeconds, peakMiB } from '../usage.ts';

async function mustRun(program: string, args: string[], env = process.env) {
  const { status, stdout, stderr } = await run(program, args, { env });
  assert.equal(status, 0, `${program}: ${stdout}${stderr}`);
  return stdout.trim();
}

/** Returns a function that has the receiver mirror its one share into `copy`, and gives the CPU time that it took. */
async function copyJob(receiver) {
  const [{ id: shareId }] = await receiver.json('inbox', 'list', '--user', 'bob');
  await receiver.json('inbox', 'accept', shareId, '--user', 'bob');
  async function api(path: string, body?: unknown) {
    const headers = { authorization: basic('bob'), 'content-type': 'application/json' };
    const request = { method: body ? 'POST' : 'GET', headers, body: JSON.stringify(body) };
    const reply = await fetch(`${receiver.url}/ocm/api/v1${path}`, request);
    assert.ok(reply.ok, `${path} answered ${reply.status}`);
    return reply.json();
  }
  return async () => {
    const before = cpuSeconds(receiver.process.pid);
    let job = await api('/copies', { shareId, destination: 'copy', mirror: true });
    while (!job.finishedAt) job = await sleep(100).then(() => api(`/copies/${job.id}`));
    assert.equal(job.state, 'done', job.reason);
    return cpuSeconds(receiver.process.pid) - before;
  };
}

/** The same for `rclone copy`, with no pacing and as many transfers, from the share straight to the receiver's store. */
async function rcloneCopy(from: Endpoint, storeUrl: string, home: string, { rclone, canUnpace }) {
  const remotes = {
    PATH: process.env.PATH,
    HOME: home,
    RCLONE_CONFIG_FROM_TYPE: 'webdav',
    RCLONE_CONFIG_FROM_URL: from.url,
    RCLONE_CONFIG_FROM_BEARER_TOKEN: from.headers.authorization.replace('Bearer ', ''),
    RCLONE_CONFIG_TO_TYPE: 'webdav',
    RCLONE_CONFIG_TO_URL: `${storeUrl}bob/`,
    RCLONE_CONFIG_TO_USER: 'bob',
    RCLONE_CONFIG_TO_PASS: await mustRun(rclone, ['obscure', passwordOf('bob')]),
  };
  const tuning = `--transfers ${SMALL_FILES.atOnce} --checkers ${SMALL_FILES.atOnce}${canUnpace ? ' --webdav-pacer-min-sleep 0' : ''}`;
  return async () => {
    // The last line of `times` is the user and the system time of the shell's children, as `0m1.5s 0m0.5s`.
    const times = await mustRun('sh', ['-c', `"$0" copy from: to:copy ${tuning} && times`, rclone], remotes);
    const [user, system] = [...times.matchAll(/(\d+)m([\d.]+)s/g)].slice(-2).map(([, m, s]) => m * 60 + Number(s));
    return user + system;
  };
}

export const copy: Scenario = async ({ quick }) => {
  const rclone = process.env.BENCH_RCLONE ?? required('/usr/bin/rclone', 'rclone');
  const canUnpace = (await mustRun(rclone, ['help', 'backend', 'webdav'])).includes('pacer-min-sleep');
  const [files, mebibytes] = quick ? [1000, 256] : [5000, 1024];
  const [from, to] = [await startBenchStore(), await startBenchStore()];
  const [source, target] = [join(from.directory, FOLDER), join(to.directory, 'bob/copy')];
  const small = Array.from({ length: files }, (_, index) => [`${FOLDER}${index % 50}/${index}.bin`, randomBytes(4096)]);
  from.write(Object.fromEntries(small));
  writeLargeFile(join(source, 'large.bin'), mebibytes);

  const [sender, receiver] = [await startSidecarBefore(from), await startSidecarBefore(to)];
  await sender.json('share', 'create', '/bench', `bob@${receiver.host}`, '--user', 'alice', '--protocol', 'datatx');
  const { endpoint } = await openShare(sender);

  const checked = (copyAll: () => Promise<number>) => async () => {
    let cpu = 0;
    const seconds = (await milliseconds(async () => (cpu = await copyAll()))) / 1000;
    await mustRun('diff', ['-rq', source, target]);
    rmSync(target, { recursive: true });
    return { seconds, cpu };
  };
  const contenders = {
    sidecar: checked(await copyJob(receiver)),
    rclone: checked(await rcloneCopy(endpoint, to.url, receiver.folder, { rclone, canUnpace })),
  };
  await interleave(1, contenders);
  const samples = await interleave(quick ? 2 : 7, contenders);

  const peak = peakMiB(receiver.process.pid);
  const figures = Object.entries(samples).map(([name, each]) => {
    const [seconds, cpu] = [each.map(({ seconds }) => seconds), each.map(({ cpu }) => cpu)];
    return `${name}: ${spread(seconds, 's')}, ${figure(median(cpu))} s CPU`;
  });
  if (!canUnpace)
    figures.push('This rclone pauses between requests, so it is not compared. Set BENCH_RCLONE to a newer one');
  const speed = canUnpace ? [atLeast(ratioOf(samples.rclone, samples.sidecar, 'seconds'), 1, 'rclone')] : [];
  const checks = [...speed, under(peak, 250, 'MiB')];
  return [
    { work: `A mirror's first run over ${figure(files)} files of 4 KiB and one of ${mebibytes} MiB`, figures, checks },
  ];
};
