import { isDeepStrictEqual } from 'node:util';
import type { Config } from './schema.ts';

/** The keys that SIGHUP reloads. The others are read once, at the start. */
const RELOADABLE = new Set<string>([
  'peers',
  'users',
  'spaces',
  'admins',
  'trustedProxies',
  'tls',
] satisfies (keyof Config)[]);

/** The configuration in force. */
export class Settings {
  /** Our OCM server address: `publicUrl`'s host and port. */
  readonly host: string;
  #current: Config;
  readonly #listeners: (() => void)[] = [];

  constructor(config: Config) {
    this.#current = config;
    this.host = new URL(config.publicUrl).host;
  }

  get current(): Config {
    return this.#current;
  }

  onChange(listener: () => void): void {
    this.#listeners.push(listener);
  }

  /** Takes the reloadable keys of `next`, and returns the changed keys that must wait for a restart. */
  replace(next: Config): string[] {
    const before = this.#current;
    const keys = Object.keys({ ...before, ...next }) as (keyof Config)[];
    const taken = keys.filter((key) => RELOADABLE.has(key)).map((key) => [key, next[key]]);
    try {
      this.#apply({ ...before, ...Object.fromEntries(taken) });
    } catch (error) {
      this.#apply(before);
      throw error;
    }
    return keys.filter((key) => !RELOADABLE.has(key) && !isDeepStrictEqual(before[key], next[key]));
  }

  #apply(config: Config): void {
    this.#current = config;
    for (const listener of this.#listeners) listener();
  }
}
