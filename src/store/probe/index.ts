import { ROOT, type SafePath } from '../../dav/path.ts';
import type { Runtime } from '../../db/runtime.ts';
import { findQuirks, saveQuirks } from '../../db/store/quirks.ts';
import type { Quirks } from '../../files/dav/quirks.ts';
import { unavailable } from '../../files/errors.ts';
import { BoundedMap } from '../../lib/bounded-map.ts';
import { SidecarError } from '../../lib/errors.ts';
import { backoffMs } from '../../lib/jobs/index.ts';
import type { Connection } from '../connection.ts';
import type { StartPut } from './atomic.ts';
import { runProbes } from './run.ts';
import type { Scratch } from './scratch.ts';

export const ASSUMED: Quirks = { slashMatters: true, refusesMissing: true, servesOtherContent: true, takesDate: true };

/** Probes are repeated this often, because a store can be upgraded or reconfigured without any sign in its replies. */
const MAX_AGE_MS = 24 * 3_600_000;
const FIRST_PAUSE_MS = 500;
const MAX_PAUSE_MS = 60_000;
/** This many failures in a row are assumed to be temporary, so the very next write probes again. */
const FREE_FAILURES = 2;

/** A space in which the store can be probed. */
export interface Site {
  /** Identifies the space and the login. Failures are counted for each, since only some may be allowed to write. */
  readonly key: string;
  /** Makes a hidden folder in `folder`, and removes it again. */
  inScratch(folder: SafePath, work: (scratch: Scratch, startPut: StartPut) => Promise<void>): Promise<Quirks>;
}

/**
 * What is known about the store. The last probe's results are stored in the database, and reads use them from the
 * start. A write relies only on a probe that this process has run, with no sign since then that the store has changed.
 */
export class Probes {
  quirks = ASSUMED;
  /** Whether `quirks` come from a probe, however old. */
  isKnown = false;
  readonly #runtime: Pick<Runtime, 'db' | 'log' | 'settings'>;
  readonly #connection: Connection;
  readonly #failures = new BoundedMap<string, { count: number; until: number; error: unknown }>(1000);
  #proof: { readonly generation: number; readonly until: number } | undefined;
  #running: Promise<unknown> | undefined;

  constructor(runtime: Pick<Runtime, 'db' | 'log' | 'settings'>, connection: Connection) {
    this.#runtime = runtime;
    this.#connection = connection;
  }

  get isCurrent(): boolean {
    return this.#proof?.generation === this.#connection.generation && performance.now() < this.#proof.until;
  }

  /** The quirks that a probe has found, without those that are assumed of every store. */
  get found(): Quirks {
    return Object.fromEntries(Object.entries(this.quirks).filter(([name]) => !(name in ASSUMED)));
  }

  async load(): Promise<void> {
    const kept = await findQuirks(this.#runtime.db.sql, this.#connection.url.href);
    if (!kept || this.isKnown) return;
    this.quirks = { ...ASSUMED, ...JSON.parse(kept.quirks) };
    this.isKnown = true;
  }

  /** Records a quirk that an ordinary read has revealed. */
  note(found: Quirks): void {
    this.quirks = { ...this.quirks, ...found };
  }

  /** Probes unless `quirks` are current. Throws if the probe could not finish. */
  async ensure(site: Site, folder: SafePath): Promise<void> {
    while (this.#running) await this.#running;
    if (this.isCurrent) return;
    const failure = this.#failures.get(site.key);
    if (failure && performance.now() < failure.until) throw failure.error;
    const probing = this.#probe(site, folder, failure?.count ?? 0);
    this.#running = probing.catch(() => {}).then(() => (this.#running = undefined));
    return probing;
  }

  async #probe(site: Site, folder: SafePath, failures: number): Promise<void> {
    const { db, log, settings } = this.#runtime;
    const { stageUploads, readOnly } = settings.current.store;
    const probeIn = (at: SafePath): Promise<Quirks> =>
      site.inScratch(at, (scratch, startPut) => runProbes(scratch, startPut, stageUploads));
    try {
      if (readOnly) throw unavailable('store.readOnly allows no probe');
      // Prefer the root, which is least likely to be moved meanwhile. If the account may not write there, use `folder`.
      this.quirks = await probeIn(ROOT).catch((error: unknown) => {
        const isRefusal = error instanceof SidecarError && error.status < 500;
        return isRefusal && folder.length > 0 ? probeIn(folder) : Promise.reject(error);
      });
    } catch (error) {
      const pause = failures < FREE_FAILURES ? 0 : backoffMs(failures - 1, FIRST_PAUSE_MS, MAX_PAUSE_MS);
      this.#failures.set(site.key, { count: failures + 1, until: performance.now() + pause, error });
      if (!readOnly) log.warn({ err: error }, 'the store could not be probed, so uploads go to a hidden name for now');
      throw error;
    }
    this.isKnown = true;
    this.#failures.clear();
    this.#proof = { generation: this.#connection.generation, until: performance.now() + MAX_AGE_MS };
    const { quirks } = this;
    const atomic = !quirks.writesInPlace;
    log.info({ atomic, quirks }, atomic ? 'uploads go straight to the store' : 'uploads go to a hidden name first');
    await saveQuirks(db.sql, {
      url: this.#connection.url.href,
      quirks: JSON.stringify(quirks),
      probedAt: Date.now(),
    }).catch((error: unknown) => log.warn({ err: error }, "the probe's results could not be kept"));
  }
}
