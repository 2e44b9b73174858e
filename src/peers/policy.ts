import type { Config } from '../config/schema.ts';
import type { Runtime } from '../db/runtime.ts';
import { SidecarError } from '../lib/errors.ts';
import { readServer } from '../ocm/address.ts';
import type { DialectOverride } from '../ocm/dialects.ts';
import { anyHostPattern, type HostTest } from '../ocm/host-pattern.ts';

interface Rules {
  readonly source: Config['peers'];
  readonly hasAllowList: boolean;
  readonly allowed: HostTest;
  readonly denied: HostTest;
  readonly trustedForMfa: HostTest;
  readonly overrides: Map<string | undefined, DialectOverride>;
}

/** Decides which servers we work with, and on what conditions. It follows a reload of the configuration. */
export class Policy {
  readonly #runtime: Runtime;
  readonly #federationAllows: HostTest;
  #compiled: Rules | undefined;

  constructor(runtime: Runtime, federationAllows: HostTest) {
    this.#runtime = runtime;
    this.#federationAllows = federationAllows;
  }

  allows(host: string): boolean {
    const { hasAllowList, allowed, denied } = this.#rules;
    return !denied(host) && (!hasAllowList || allowed(host) || this.#federationAllows(host));
  }

  check(host: string): void {
    if (!this.allows(host)) throw this.#deny(host);
  }

  /** Checks only the deny list. An allowed peer may keep its keys or files on a host that the allow list lacks. */
  checkNotDenied(host: string): void {
    if (this.#rules.denied(host)) throw this.#deny(host);
  }

  trustsMfa(host: string): boolean {
    return this.#rules.trustedForMfa(host);
  }

  overrideFor(host: string): DialectOverride | undefined {
    return this.#rules.overrides.get(host);
  }

  criteria(): string[] {
    const { source, hasAllowList } = this.#rules;
    const criteria = {
      'must-use-http-sig': source.requireSignatures,
      'must-exchange-token': source.requireCodeFlow,
      'must-invite': source.requireInvite,
      allowlist: hasAllowList,
      denylist: source.deny.length > 0,
    };
    return Object.entries(criteria).flatMap(([name, applies]) => (applies ? [name] : []));
  }

  /** Audits a refusal, and returns it to be thrown. */
  refusal(host: string, error: SidecarError): SidecarError {
    this.#runtime.audit('policy.refused', { peer: host, reason: error.code });
    return error;
  }

  #deny(host: string): SidecarError {
    const hint = 'The operator decides this with `peers.allow` and `peers.deny`.';
    const message = `${this.#runtime.settings.host} does not work with ${host}`;
    return this.refusal(host, new SidecarError(403, 'peer_denied', message, { hint }));
  }

  get #rules(): Rules {
    const source = this.#runtime.settings.current.peers;
    if (this.#compiled?.source !== source) this.#compiled = compile(source);
    return this.#compiled;
  }
}

function compile(source: Config['peers']): Rules {
  return {
    source,
    hasAllowList: source.allow.length > 0 || source.federations.some((federation) => federation.allow),
    allowed: anyHostPattern(source.allow),
    denied: anyHostPattern(source.deny),
    trustedForMfa: anyHostPattern(source.trustMfa),
    overrides: new Map(Object.entries(source.overrides).map(([host, rules]) => [readServer(host)?.host, rules])),
  };
}
