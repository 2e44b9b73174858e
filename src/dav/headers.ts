export type Headers = Readonly<Record<string, string | string[] | undefined>>;

/** Keeps an uploaded page from acting as the user who opens it. */
export const SANDBOX_HEADERS = {
  'content-security-policy': 'sandbox allow-downloads',
  'x-content-type-options': 'nosniff',
} as const;

/** Picks the named headers, leaving out any that are missing or have several values. */
export function pickHeaders(from: Headers, names: readonly string[]): Record<string, string> {
  const picked: Record<string, string> = {};
  for (const name of names) {
    const value = from[name];
    if (typeof value === 'string') picked[name] = value;
  }
  return picked;
}
