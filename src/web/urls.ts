export const UI = '/ocm/ui';
export const SETTINGS = `${UI}/settings`;
export const ALERTS = `${UI}/alerts`;

export type Query = Readonly<Record<string, string | number | undefined>>;

/** Appends the parameters that have a value to `path`. */
export function withQuery(path: string, query: Query): string {
  const search = new URLSearchParams();
  for (const [name, value] of Object.entries(query)) {
    if (value !== undefined && value !== '') search.set(name, String(value));
  }
  return search.size > 0 ? `${path}?${search}` : path;
}

/** Where to go after signing in: the page that `next` names if it is one of ours, else the first page. */
export function ownPage(next: string | undefined): string {
  const base = 'http://sidecar.invalid';
  const url = next?.startsWith(`${UI}/`) && URL.canParse(next, base) ? new URL(next, base) : undefined;
  return url?.pathname.startsWith(`${UI}/`) ? url.pathname + url.search : `${UI}/`;
}
