import type { IncomingMessage, ServerResponse } from 'node:http';
import { pickHeaders, REQUEST_HEADERS } from '../../dav/headers.ts';
import { pathOfHref } from '../../dav/href.ts';
import { parseIf, writeIf } from '../../dav/if-header.ts';
import { pathBelow, pathToUrl, ROOT, type SafePath } from '../../dav/path.ts';
import { headerOf, pathInShare } from '../../dav/request.ts';
import type { Remote } from './remote.ts';

/** One WebDAV request to a received share. */
export interface Visit {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly remote: Remote;
  readonly publicHost: string;
  /** The whole path of the share's URL here. */
  readonly root: SafePath;
  /** Below `root`. */
  readonly path: SafePath;
  /** Aborts when the client leaves. */
  readonly signal: AbortSignal;
}

/** What the peer is told of the client's headers. The user's own credentials are never among them. */
export function headersFor({ request, remote, publicHost, root }: Visit): Record<string, string> {
  const headers = pickHeaders(request.headers, REQUEST_HEADERS);
  const condition = headerOf(request, 'if');
  if (condition === undefined) return headers;
  const lists = parseIf(condition).map(({ resource, conditions }) => ({
    resource: resource && remote.urlOf(pathInShare(resource, request, publicHost, root)).href,
    conditions,
  }));
  return { ...headers, if: writeIf(lists) };
}

/** Our href for one of the peer's, or undefined for one outside the share. */
export function localHref({ remote, root }: Visit, href: string): string | undefined {
  const named = pathOfHref(href);
  const below = named && pathBelow(remote.peerPathOf(ROOT), named);
  return below && pathToUrl(root) + pathToUrl(below) + (href.endsWith('/') ? '/' : '');
}
