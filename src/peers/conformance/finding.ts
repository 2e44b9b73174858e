/** The result of one check of another server against the draft. */
export interface ConformanceFinding {
  readonly check: string;
  readonly ok: boolean;
  /** The section of the draft that the check is taken from. */
  readonly section: string;
  readonly message: string;
}

/** The sections of draft-ietf-ocm-open-cloud-mesh-08 that are checked. */
export const SECTIONS = {
  inviteResponse: '4.4.4 Invite Acceptance Response Details',
  discoveryProcess: '5.2 OCM API Discovery: Process',
  discoveryFields: '5.3 OCM API Discovery: Fields',
  keys: '6.3 Keys and Algorithms',
  verification: '6.4 Verification Requirements',
  shareResponse: '7.2 Share Creation Notification: Response',
  notifications: '8.2 Notifications: Receiver Processing',
  tokenErrors: '10.3 Code Flow: Error Responses',
} as const;

/** Builds a finding that fails with `faults`, or passes with the message `passed`. False entries are ignored. */
export function finding(
  check: string,
  section: string,
  faults: readonly (string | false | undefined)[],
  passed: string,
): ConformanceFinding {
  const found = [...new Set(faults.filter(Boolean))];
  return { check, ok: found.length === 0, section, message: found.join(' ') || passed };
}

/** A peer's value, short enough to show in a message. */
export function quoted(value: unknown): string {
  return typeof value === 'object' && value !== null ? 'an object or a list' : `${JSON.stringify(value)}`.slice(0, 80);
}
