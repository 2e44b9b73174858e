/** What one page may do beyond loading our own files. Each value is a CSP source. */
export interface ExtraSources {
  readonly formTargets?: readonly string[];
  readonly frames?: readonly string[];
  readonly media?: readonly string[];
  readonly framedBy?: readonly string[];
}

export const SELF = "'self'";

/** For a file's own bytes: an uploaded page must not act as the user. */
export const FILE_POLICY = 'sandbox allow-downloads';

export function pagePolicy({ formTargets = [], frames = [], media = [], framedBy = [] }: ExtraSources = {}): string {
  const directives = {
    'default-src': [],
    'script-src': [SELF],
    'style-src': [SELF],
    'img-src': [SELF],
    'media-src': media,
    'connect-src': [SELF],
    'base-uri': [],
    'form-action': [SELF, ...formTargets],
    'frame-src': frames,
    'frame-ancestors': framedBy,
  };
  return Object.entries(directives)
    .map(([name, sources]) => `${name} ${sources.join(' ') || "'none'"}`)
    .join('; ');
}

/** The source for a peer's origin, or none: a URL's host may hold `;`, `,` and `*`, and CSP cannot name IPv6. */
export function sourcesFor(url: string): string[] {
  const origin = URL.parse(url)?.origin ?? '';
  return /^https?:\/\/[a-z0-9.-]+(:\d+)?$/.test(origin) ? [origin] : [];
}
