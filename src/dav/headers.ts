export type Headers = Readonly<Record<string, string | string[] | undefined>>;

/** Keeps an uploaded page from acting as the user who opens it. */
export const SANDBOX_HEADERS = {
  'content-security-policy': 'sandbox allow-downloads',
  'x-content-type-options': 'nosniff',
} as const;

/** What a client may say to the server behind a door, word for word. `Destination` and `If` are rebuilt instead. */
export const REQUEST_HEADERS: readonly string[] = [
  'range',
  'if-range',
  'if-match',
  'if-none-match',
  'if-modified-since',
  'if-unmodified-since',
  'lock-token',
  'timeout',
];

/** What that server may say about a file's content. */
export const CONTENT_HEADERS: readonly string[] = [
  'content-length',
  'content-range',
  'content-encoding',
  'accept-ranges',
  'last-modified',
];

/** The listed headers that were sent exactly once. */
export function pickHeaders(from: Headers, names: readonly string[]): Record<string, string> {
  const picked: Record<string, string> = {};
  for (const name of names) {
    const value = from[name];
    if (typeof value === 'string') picked[name] = value;
  }
  return picked;
}
