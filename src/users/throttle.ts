import { hash } from 'node:crypto';
import type { Runtime } from '../db/runtime.ts';
import { BoundedMap } from '../lib/bounded-map.ts';
import { SidecarError } from '../lib/errors.ts';
import type { SteadyClock } from '../lib/jobs/clock.ts';
import type { Audit } from '../lib/log.ts';
import { networkOf } from '../lib/network-of.ts';
import { foldName, readCredentials } from './credentials.ts';
import { FailureCounter, MAX_COUNTED_KEYS, WINDOW_MS } from './failure-counter.ts';
import { GuessesInFlight } from './guesses-in-flight.ts';
import { SharedAttempts } from './shared-attempts.ts';
import type { Attempted, SecretKind, Throttle } from './types.ts';

/**
 * The most distinct wrong passwords in one window: for one name from one address, from one address, and for one name.
 */
export const MAX_WRONG_PASSWORDS = 10;
export const MAX_WRONG_PER_ADDRESS = 100;
export const MAX_WRONG_PER_NAME = 100;
/** The most distinct wrong secrets of one kind, such as invite tokens, from one address in one window. */
export const MAX_WRONG_SECRETS = 20;
const DAY_MS = 86_400_000;
const FAMILIAR_MS = 30 * DAY_MS;

export type Verdict = 'right' | 'wrong' | 'unknown';

/**
 * An attempt as replicas share it. A success has no fingerprint, since that could be used to guess the right password.
 */
type Attempt = { readonly until: number } & (
  | { readonly type: 'secret'; readonly key: string; readonly guess: number }
  | { readonly type: 'wrong'; readonly address: string; readonly name: string; readonly guess: number }
  | { readonly type: 'right'; readonly pair: string }
);

interface Success {
  readonly until: number;
  /** The `until` that the other replicas were last told. */
  readonly sharedUntil: number;
  readonly guess?: number;
}

type EndAttempt = (verdict: Verdict) => Promise<void> | undefined;

export function tooManyAttempts(waitMs: number): SidecarError {
  const retryAfterSeconds = Math.max(1, Math.ceil(waitMs / 1000));
  const wait = retryAfterSeconds > 90 ? `${Math.ceil(retryAfterSeconds / 60)} minutes` : `${retryAfterSeconds} s`;
  return new SidecarError(429, 'too_many_attempts', 'There have been too many wrong attempts.', {
    hint: `Try again in ${wait}.`,
    retryAfterSeconds,
  });
}

/** Only a 207 proves the password right, since a store may answer OPTIONS or a public path without checking it. */
function byStatus(end: EndAttempt): Attempted {
  return (status) => void end(status === 401 ? 'wrong' : status === 207 ? 'right' : 'unknown');
}

export class GuessThrottle implements Throttle {
  readonly #audit: Audit;
  readonly #salt: string;
  readonly #shared: SharedAttempts<Attempt>;
  /** The system's clock is not used, since setting that back would lengthen every lockout. */
  readonly #clock: SteadyClock;
  readonly #secrets: FailureCounter;
  readonly #pairs: FailureCounter;
  readonly #addresses: FailureCounter;
  readonly #names: FailureCounter;
  readonly #inFlight: GuessesInFlight;
  /** The last successful sign-in for each pair of address and name. */
  readonly #familiar = new BoundedMap<string, Success>(MAX_COUNTED_KEYS);

  constructor(runtime: Runtime) {
    this.#audit = runtime.audit;
    this.#clock = runtime.jobs.clock;
    this.#secrets = new FailureCounter(MAX_WRONG_SECRETS, this.#clock);
    this.#pairs = new FailureCounter(MAX_WRONG_PASSWORDS, this.#clock);
    this.#addresses = new FailureCounter(MAX_WRONG_PER_ADDRESS, this.#clock);
    this.#names = new FailureCounter(MAX_WRONG_PER_NAME, this.#clock);
    this.#inFlight = new GuessesInFlight(runtime.workers);
    this.#salt = runtime.masterKey.hash('salt of guesses');
    this.#shared = new SharedAttempts(runtime, (attempt) => this.#count(attempt));
  }

  start(): Promise<void> {
    return this.#shared.start();
  }

  wrongSecret(kind: SecretKind, client: string, secret: string): void {
    const key = `${kind} ${networkOf(client)}`;
    const guess = this.#fingerprint(secret);
    const failures = this.#secrets.get(key);
    if (failures?.wrong.has(guess)) return;
    if (failures && failures.wrong.size >= MAX_WRONG_SECRETS)
      throw tooManyAttempts(failures.endsAt - this.#clock.now());
    const attempt = { type: 'secret', key, guess, until: this.#clock.now() + WINDOW_MS } as const;
    if (this.#count(attempt)) this.#audit('throttle.started', { kind, client });
    void this.#shared.add(attempt);
  }

  passwordAttempt(client: string, authorization: string): Attempted | Promise<Attempted> {
    const credentials = readCredentials(authorization);
    const end =
      credentials?.scheme === 'basic'
        ? this.begin(client, credentials.user, credentials.password)
        : this.#beginOther(client, authorization);
    return end instanceof Promise ? end.then(byStatus) : byStatus(end);
  }

  /**
   * Begins a password attempt, and returns the function that takes its verdict. Over a limit it throws before the
   * password is checked, so that the reply does not reveal whether it was right. A success resets no count, so the
   * user's own requests give a guesser no further tries. The verdict's promise resolves once the other replicas have
   * been told.
   */
  begin(client: string, user: string, password: string, { reserve = true } = {}): EndAttempt | Promise<EndAttempt> {
    const address = networkOf(client);
    const name = foldName(user).slice(0, 128);
    const pair = `${address} ${name}`;
    const guess = this.#fingerprint(`${user}:${password}`);
    const blockedUntil = this.#blockedUntil(address, name, pair, guess);
    if (blockedUntil !== undefined) throw tooManyAttempts(blockedUntil - this.#clock.now());

    const reserved = { keys: reserve ? [pair, address] : [], guess };
    const release = this.#inFlight.add(reserved);
    let ended = false;
    const end: EndAttempt = (verdict) => {
      if (ended) return undefined;
      ended = true;
      release();
      if (verdict === 'right') this.#succeeded(pair, guess);
      if (verdict !== 'wrong') return undefined;
      const attempt = { type: 'wrong', address, name, guess, until: this.#clock.now() + WINDOW_MS } as const;
      if (this.#count(attempt)) this.#audit('throttle.started', { kind: 'password', client });
      // Do not share a refusal of the password that last worked: other replicas would count it as a guess.
      return this.#familiar.get(pair)?.guess === guess ? undefined : this.#shared.add(attempt);
    };

    const telling = reserve ? this.#inFlight.addInOthers(pair, reserved) : undefined;
    if (!telling) return end;
    return telling.then((releaseInOthers) => {
      // By now this worker has heard of every guess that another worker began before this one.
      const until = this.#blockedUntil(address, name, pair, guess);
      if (until === undefined) {
        return async (verdict) => {
          if (verdict !== 'wrong') this.#inFlight.allowRepeats(pair, guess);
          await end(verdict);
          releaseInOthers();
        };
      }
      release();
      releaseInOthers();
      throw tooManyAttempts(until - this.#clock.now());
    });
  }

  #succeeded(pair: string, guess: number): void {
    const until = this.#clock.now() + FAMILIAR_MS;
    let sharedUntil = this.#familiar.get(pair)?.sharedUntil ?? 0;
    if (until - sharedUntil > DAY_MS) {
      sharedUntil = until;
      void this.#shared.add({ type: 'right', pair, until });
    }
    this.#familiar.set(pair, { until, sharedUntil, guess });
  }

  /** Returns whether the attempt reached a limit. */
  #count(attempt: Attempt): boolean {
    const { until } = attempt;
    if (attempt.type === 'secret') return this.#secrets.add(attempt.key, attempt.guess, until);
    if (attempt.type === 'right') {
      this.#familiar.set(attempt.pair, { ...this.#familiar.get(attempt.pair), until, sharedUntil: until });
      return false;
    }
    const { address, name, guess } = attempt;
    return [
      this.#pairs.add(`${address} ${name}`, guess, until),
      this.#addresses.add(address, guess, until),
      this.#names.add(name, guess, until),
    ].includes(true);
  }

  /** Handles schemes other than Basic. A Digest value differs for each request, so running ones are not counted. */
  #beginOther(client: string, authorization: string): EndAttempt | Promise<EndAttempt> {
    const user = /^digest\s.*?\busername="([^"]*)"/i.exec(authorization)?.[1];
    if (user !== undefined) return this.begin(client, user, authorization, { reserve: false });
    // A token has no user name, so each counts under its own. Only the limit for the address stops a series of them.
    return this.begin(client, `:${this.#fingerprint(authorization)}`, authorization, { reserve: false });
  }

  #blockedUntil(address: string, name: string, pair: string, guess: number): number | undefined {
    const own = this.#pairs.get(pair);
    const success = this.#familiar.get(pair);
    const familiar = success !== undefined && success.until > this.#clock.now();
    // Never block repeats of the password that last worked: some stores answer it with 401 on another user's path.
    const repeats = success?.guess === guess ? 0 : (own?.wrong.get(guess) ?? 0);
    // While a name is attacked from many addresses, a new address gets one try, which is enough for the real owner.
    const allowed = !familiar && this.#names.count(name) >= MAX_WRONG_PER_NAME ? 1 : MAX_WRONG_PASSWORDS;
    if (own && (own.wrong.size >= allowed || repeats >= MAX_WRONG_PASSWORDS)) return own.endsAt;
    if (this.#pairs.count(pair) + this.#inFlight.others(pair, guess, own) >= allowed) return this.#clock.now();
    if (familiar) return undefined;

    const wrong = this.#addresses.count(address);
    if (wrong >= MAX_WRONG_PER_ADDRESS) return this.#addresses.get(address)?.endsAt;
    return wrong + this.#inFlight.others(address, guess, this.#addresses.get(address)) >= MAX_WRONG_PER_ADDRESS
      ? this.#clock.now()
      : undefined;
  }

  #fingerprint(secret: string): number {
    return Number.parseInt(hash('sha256', this.#salt + secret).slice(0, 12), 16);
  }
}
