import { setTimeout as sleep } from 'node:timers/promises';
import { type Aggregator, Counter, Gauge, Histogram, Registry } from 'prom-client';

/** A scrape must end before Prometheus gives it up, also while the database or the store is silent. */
export const READ_DEADLINE_MS = 7_000;

export type MetricValues = Awaited<ReturnType<Registry['getMetricsAsJSON']>>;

/** Labels take values from fixed sets only, so that no caller can grow the registry. */
export class Metrics {
  readonly registry = new Registry();
  readonly requests = this.#counter('requests', 'Requests answered.', ['door', 'status']);
  readonly bytes = this.#counter('bytes', 'Bytes on the connections of requests.', ['door', 'direction']);
  /** `result` is `issued` or the OAuth error. */
  readonly tokens = this.#counter('token_requests', 'Code exchanges answered.', ['result']);
  /** `reason` is `invalid`, `unsigned`, `key_unavailable` or `wrong_signer`. */
  readonly signatureFailures = this.#counter('signature_failures', 'Messages refused for their signature.', ['reason']);
  /** `reason` is `busy` for a request that got no connection in time, or `stalled` for a transfer that gave way. */
  readonly overBudget = this.#counter(
    'over_budget',
    "Requests of shares that went without one of the store's connections.",
    ['reason'],
  );
  readonly latency = new Histogram({
    name: 'ocm_sidecar_request_duration_seconds',
    help: 'Time from the request to the end of the reply.',
    labelNames: ['door'],
    buckets: [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60],
    registers: [this.registry],
  });

  values(): Promise<MetricValues> {
    return this.registry.getMetricsAsJSON();
  }

  memoryGauge(): void {
    this.gauge('resident_memory_bytes', 'Memory in use by the sidecar.', () => process.memoryUsage.rss(), 'sum');
  }

  /** A value that is read at each scrape. `aggregator` makes one value of those of several workers. */
  gauge(name: string, help: string, read: () => number | Promise<number>, aggregator: Aggregator = 'max'): void {
    new Gauge({
      name: `ocm_sidecar_${name}`,
      help,
      aggregator,
      registers: [this.registry],
      async collect(): Promise<void> {
        // A failed read gives NaN and does not fail the scrape, since the other metrics matter most in an outage.
        try {
          this.set(await Promise.race([read(), sleep(READ_DEADLINE_MS, Number.NaN, { ref: false })]));
        } catch {
          this.set(Number.NaN);
        }
      },
    });
  }

  #counter<Label extends string>(name: string, help: string, labelNames: Label[]): Counter<Label> {
    return new Counter({ name: `ocm_sidecar_${name}_total`, help, labelNames, registers: [this.registry] });
  }
}
