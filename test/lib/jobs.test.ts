import pino from 'pino';
import { afterEach, expect, test, vi } from 'vitest';
import { clockKeeper, loadClock } from '../../src/db/clock.ts';
import { SteadyClock } from '../../src/lib/jobs/clock.ts';
import { Jobs } from '../../src/lib/jobs/index.ts';
import { testRuntime } from '../support/runtime.ts';

const HOUR_MS = 3_600_000;
afterEach(() => vi.useRealTimers());

/** A queue over items such as `a1`, whose letter is their peer. Each runs until it is finished or aborted. */
function queueOf(items: string[], options = {}, claim = (_name, work) => work(new AbortController().signal)) {
  const jobs = new Jobs(pino({ enabled: false }), claim);
  const running = new Map();
  const queue = jobs.queue('test', {
    pollMs: HOUR_MS,
    concurrency: 3,
    due: async () => items,
    nameOf: (item) => item,
    run: (item, signal) =>
      new Promise((finish) => {
        running.set(item, finish);
        signal.addEventListener('abort', finish);
      }).then(() => running.delete(item)),
    ...options,
  });
  return { jobs, queue, running, now: () => [...running.keys()] };
}

test('a queue keeps to its limits, and fills a free place without another poll', async () => {
  const limits = [{ key: (item) => item[0], max: 2 }];
  const { jobs, running, now } = queueOf(['a1', 'a2', 'a3', 'b1', 'c1'], { limits });
  await expect.poll(now).toEqual(['a1', 'a2', 'b1']);
  running.get('b1')();
  await expect.poll(now).toEqual(['a1', 'a2', 'c1']);
  running.get('a1')();
  await expect.poll(now).toEqual(['a2', 'c1', 'a3']);
  await jobs.stop();
  expect(now()).toEqual([]);
});

test('an item that another replica has takes no place, and a lost claim aborts the work', async () => {
  const lease = new AbortController();
  const claim = async (name, work) => name !== 'a1' && work(lease.signal);
  const { jobs, queue, now } = queueOf(['a1', 'a2', 'a3'], { concurrency: 2 }, claim);
  await expect.poll(now).toEqual(['a2', 'a3']);
  queue.abort('a2');
  await expect.poll(now).toEqual(['a3']);
  lease.abort();
  await expect.poll(now).toEqual([]);
  await jobs.stop();
});

test('a job goes on after a failure, and none starts after the shutdown', async () => {
  const { jobs } = queueOf([]);
  const failing = vi.fn().mockRejectedValue(new Error('no'));
  jobs.every('failing', 1, failing);
  await expect.poll(() => failing.mock.calls.length).toBeGreaterThan(2);
  await jobs.stop();
  const late = vi.fn();
  await jobs.every('late', 1, late).stop();
  expect(late).not.toHaveBeenCalled();
});

test('the clock follows the system forwards but not back, also across a restart', async () => {
  const runtime = await testRuntime();
  const { db, jobs } = runtime;
  vi.useFakeTimers({ toFake: ['Date'] });
  const later = Date.now() + HOUR_MS;
  vi.setSystemTime(later);
  expect(jobs.clock.now()).toBeGreaterThanOrEqual(later);

  vi.setSystemTime(later - 5 * HOUR_MS);
  await expect.poll(() => jobs.clock.now()).toBeGreaterThan(later);
  expect(Math.abs(jobs.clock.toSystemTime(jobs.clock.now()) - Date.now())).toBeLessThan(1000);

  await clockKeeper(runtime).stop();
  const restarted = new SteadyClock();
  await loadClock(db.sql, restarted);
  expect(restarted.now()).toBeGreaterThan(later);
});
