import { pathFromUrl, pathToUrl, type SafePath } from './path.ts';

const ORIGIN = /^https?:\/\/([^/?#]*)/i;

/** Splits a URL or an absolute path by hand, since `URL` would resolve the `..` that has to be refused. */
export function splitUrl(url: string): { host?: string; path: string } {
  const origin = url.startsWith('/') ? null : ORIGIN.exec(url);
  const rest = origin ? url.slice(origin[0].length) : url;
  const query = rest.indexOf('?');
  return { host: origin?.[1]?.toLowerCase(), path: query < 0 ? rest : rest.slice(0, query) };
}

/** The path that a server's href names, or undefined if no safe path can stand for it. */
export function pathOfHref(href: string): SafePath | undefined {
  try {
    return pathFromUrl(splitUrl(href).path);
  } catch {
    return undefined;
  }
}

/** `base` is an encoded path with no trailing slash. */
export function hrefOf(base: string, path: SafePath, isFolder: boolean): string {
  return base + pathToUrl(path) + (isFolder ? '/' : '');
}
