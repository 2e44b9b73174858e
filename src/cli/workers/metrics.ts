import { setTimeout as sleep } from 'node:timers/promises';
import { AggregatorRegistry, type Registry } from 'prom-client';
import { serveMetrics } from '../../http/metrics-server.ts';
import { Metrics, type MetricValues, READ_DEADLINE_MS } from '../../lib/metrics.ts';
import type { WorkerProcess } from './worker-process.ts';

/** Serves the sum of all workers' metrics. `current` gives the workers that serve now. */
export async function startWorkerMetrics(
  address: string,
  current: () => WorkerProcess[],
  restarts: () => number,
): Promise<{ stop(): Promise<void> }> {
  const own = new Metrics();
  own.memoryGauge();
  own.gauge('workers', 'Workers that serve.', () => current().length);
  own.gauge('worker_restarts', 'Workers that have been replaced since the start.', restarts);
  const lastRead = new Map<WorkerProcess, MetricValues>();
  /** What dead workers had counted when they were last read. Without it the sums would fall. */
  let ofDead: MetricValues = [];

  async function read(worker: WorkerProcess): Promise<void> {
    const values = await worker.control.ask('metrics', undefined);
    if (values) lastRead.set(worker, values);
  }

  function sumUp(each: MetricValues[]): Registry {
    return AggregatorRegistry.aggregate(each);
  }

  async function scrape(): Promise<Registry> {
    // The last values of a worker that has frozen stand in for its present ones.
    await Promise.race([Promise.allSettled(current().map(read)), sleep(READ_DEADLINE_MS + 500, 0, { ref: false })]);
    const ownValues = await own.values();
    for (const [worker, values] of lastRead) {
      if (worker.stage !== 'ended') continue;
      lastRead.delete(worker);
      ofDead = sumUp([ofDead, values.filter(({ type }) => String(type) !== 'gauge')]).getMetricsAsArray() as never;
    }
    return sumUp([ownValues, ofDead, ...lastRead.values()]);
  }

  return serveMetrics(address, scrape);
}
