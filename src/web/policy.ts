/** What one page may do beyond loading our own files. Each value is a CSP source. */
export interface ExtraSources {
  readonly formTargets?: readonly string[];
  readonly frames?: readonly string[];
  readonly media?: readonly string[];
  readonly framedBy?: readonly string[];
}

export const SELF = "'self'";

/** The policy for a user's file. The sandbox keeps an uploaded HTML page from acting as the user who views it. */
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

/**
 * Returns the CSP source for a URL's origin. A host with `;`, `,` or `*`, or an IPv6 one, cannot be named and gets
 * none.
 */
export function sourcesFor(url: string): string[] {
  const origin = URL.parse(url)?.origin ?? '';
  return /^https?:\/\/[a-z0-9.-]+(:\d+)?$/.test(origin) ? [origin] : [];
}
