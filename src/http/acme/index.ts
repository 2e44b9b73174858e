import { X509Certificate } from 'node:crypto';
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { createSecureContext, type SecureContext } from 'node:tls';
import { acmeCertificateFile } from '../../config/contact-point.ts';
import type { AcmeSettings } from '../../config/sections/tls.ts';
import { ACME_TOPIC, type AcmeState, issuedUntil, type KeyPair, readAcme, writeAcme } from '../../db/acme.ts';
import type { Runtime } from '../../db/runtime.ts';
import { messageOf } from '../../lib/errors.ts';
import { backoffMs } from '../../lib/jobs/index.ts';
import { trusting } from '../../lib/trust.ts';
import { operatorsFetch } from '../../peers/fetch.ts';

const CHECK_MS = 1_000;
/** Authorities limit failed validations to a few an hour. */
const FIRST_RETRY_MS = 15_000;
const MAX_RETRY_MS = 3_600_000;
/** The longest that an announcement takes to reach a replica that is connected to the database. */
const ANNOUNCED_MS = 1_000;
const MAX_ERROR_LENGTH = 500;

/** The library is loaded only when there is work for it, since it is large. */
const ordering = (): Promise<typeof import('./order.ts')> => import('./order.ts');

/** A certificate is renewed after two thirds of its lifetime. With 90 days, that leaves a month to fix a failure. */
function renewalTime(cert: string): number {
  const { validFrom, validTo } = new X509Certificate(cert);
  return (Date.parse(validFrom) + 2 * Date.parse(validTo)) / 3;
}

/** Gets and renews the certificate. One replica orders it, and all take it from the database. */
export class AcmeCertificates {
  onChange = (): void => {};
  challenge: SecureContext | undefined;
  readonly #runtime: Runtime;
  readonly #host: string;
  readonly #initial: AcmeSettings;
  #state: AcmeState;
  #renewAt = 0;
  #loading: Promise<unknown> = Promise.resolve();
  /** After a start or a reload, a failed order is tried again at once: the operator may have mended its cause. */
  #skipBackoff = true;

  private constructor(runtime: Runtime, settings: AcmeSettings, host: string, state: AcmeState) {
    this.#runtime = runtime;
    this.#initial = settings;
    this.#host = host;
    this.#state = state;
    this.#serve();
  }

  static async open(runtime: Runtime, settings: AcmeSettings): Promise<AcmeCertificates> {
    const { db, masterKey } = runtime;
    const host = new URL(runtime.settings.current.publicUrl).hostname;
    trusting('tls.acme.caFile', settings.caFile);
    let state = await readAcme(db.sql, masterKey);
    if (!state) {
      const { createKey, selfSigned } = await ordering();
      const first = { accountKey: await createKey(), certificate: await selfSigned(host, ''), failures: 0, retryAt: 0 };
      state = await db.transaction(async (tx) => {
        await tx.lock(ACME_TOPIC);
        const others = await readAcme(tx.sql, masterKey);
        if (!others) await writeAcme(tx, masterKey, first);
        return others ?? first;
      });
    }
    return new AcmeCertificates(runtime, settings, host, state);
  }

  get current(): KeyPair {
    return this.#state.certificate;
  }

  get expiresAt(): number {
    return issuedUntil(this.#state) ?? 0;
  }

  start(): void {
    const { db, jobs, log, metrics, settings } = this.#runtime;
    metrics.gauge('certificate_renewal_failures', 'Orders that have failed in a row.', () => this.#state.failures);
    const load = (): void => void this.#load().catch((err) => log.warn({ err }, 'cannot read the certificate'));
    db.events.on(ACME_TOPIC, load);
    load();
    settings.onChange(() => {
      this.#skipBackoff = true;
    });
    jobs.queue('renewing the certificate', {
      pollMs: CHECK_MS,
      concurrency: 1,
      due: async () => (this.#isDue() ? [this.#host] : []),
      nameOf: (host) => `the certificate of ${host}`,
      run: (_, signal) => this.#renew(signal),
    });
  }

  get #settings(): AcmeSettings {
    return this.#runtime.settings.current.tls?.acme ?? this.#initial;
  }

  get #wanted(): string {
    return `${this.#host} ${this.#settings.directory}`;
  }

  #isDue(): boolean {
    const { issuedFor, retryAt } = this.#state;
    if (!this.#skipBackoff && this.#runtime.jobs.clock.now() < retryAt) return false;
    return issuedFor !== this.#wanted || Date.now() >= this.#renewAt;
  }

  async #renew(signal: AbortSignal): Promise<void> {
    const { settings, jobs, log, audit } = this.#runtime;
    await this.#load();
    if (!this.#isDue()) return;
    this.#skipBackoff = false;
    const issuedFor = this.#wanted;
    const failures = this.#state.failures + 1;
    // Save the next try's time first, so that a crash during the order cannot cause a quick series of orders.
    await this.#save({ retryAt: jobs.clock.now() + backoffMs(failures, FIRST_RETRY_MS, MAX_RETRY_MS) });
    try {
      const certificate = await (await ordering()).orderCertificate({
        host: this.#host,
        settings: this.#settings,
        accountKey: this.#state.accountKey,
        fetch: operatorsFetch(settings, trusting('tls.acme.caFile', this.#settings.caFile)),
        signal,
        showChallenge: (challenge) => this.#save({ challenge }).then(() => sleep(ANNOUNCED_MS, undefined, { signal })),
      });
      createSecureContext(certificate);
      // If this machine's clock is far ahead, a new certificate already looks due. Wait before ordering yet another.
      const retryAt = Date.now() >= renewalTime(certificate.cert) ? jobs.clock.now() + MAX_RETRY_MS : 0;
      await this.#save({ certificate, issuedFor, retryAt, challenge: undefined, failures: 0, lastError: undefined });
      audit('certificate.issued', { host: this.#host, expiresAt: this.expiresAt });
    } catch (error) {
      if (signal.aborted) return;
      // `fetch` hides the reason in the cause.
      const lastError = messageOf((error instanceof TypeError && error.cause) || error).slice(0, MAX_ERROR_LENGTH);
      log.error({ reason: lastError, failures }, 'could not get a certificate; keeping the old one');
      const retryAt = jobs.clock.now() + backoffMs(failures, FIRST_RETRY_MS, MAX_RETRY_MS);
      await this.#save({ challenge: undefined, failures, retryAt, lastError });
    }
  }

  async #save(changes: Partial<AcmeState>): Promise<void> {
    const { db, masterKey } = this.#runtime;
    await db.transaction((tx) => writeAcme(tx, masterKey, { ...this.#state, ...changes }));
    await this.#load();
  }

  /** Reads the stored state. Reads run one at a time, so that an older result never replaces a newer one. */
  #load(): Promise<unknown> {
    const read = async (): Promise<void> => {
      const served = this.current.cert;
      this.#state = (await readAcme(this.#runtime.db.sql, this.#runtime.masterKey)) ?? this.#state;
      this.challenge = this.#state.challenge && createSecureContext(this.#state.challenge);
      if (this.current.cert !== served) this.#serve();
    };
    this.#loading = this.#loading.then(read, read);
    return this.#loading;
  }

  /** Puts the certificate into use, and writes it without its key to a file by which commands recognise this sidecar. */
  #serve(): void {
    const { settings, log } = this.#runtime;
    const file = acmeCertificateFile(settings.current.dataDir);
    try {
      mkdirSync(settings.current.dataDir, { recursive: true, mode: 0o700 });
      writeFileSync(`${file}.${process.pid}`, this.current.cert);
      renameSync(`${file}.${process.pid}`, file);
    } catch (error) {
      log.warn({ err: error }, `cannot write ${file}`);
    }
    this.#renewAt = renewalTime(this.current.cert);
    this.onChange();
  }
}
