export type Headers = Readonly<Record<string, string | string[] | undefined>>;

/** Keeps an uploaded page from acting as the user who opens it. */
export const SANDBOX_HEADERS = {
  'content-security-policy': 'sandbox allow-downloads',
  'x-content-type-options': 'nosniff',
} as const;

/** The listed headers that were sent exactly once. */
export function pickHeaders(from: Headers, names: readonly string[]): Record<string, string> {
  const picked: Record<string, string> = {};
  for (const name of names) {
    const value = from[name];
    if (typeof value === 'string') picked[name] = value;
  }
  return picked;
}
