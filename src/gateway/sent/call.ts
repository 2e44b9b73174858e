import type { IncomingMessage, ServerResponse } from 'node:http';
import { hrefOf, splitUrl } from '../../dav/href.ts';
import { parseIf } from '../../dav/if-header.ts';
import { joinPaths, pathBelow, pathFromUrl, pathToUrl, type SafePath, slicePath } from '../../dav/path.ts';
import { headerOf, pathInShare, readDestination } from '../../dav/request.ts';
import type { MapHref } from '../../dav/rewrite-hrefs.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Grant } from '../../sharing/sent/types.ts';
import { notFound } from '../../store/reader.ts';
import type { Preconditions } from './preconditions.ts';
import { type GatewayServices, withoutFileName } from './scope.ts';

/** `/ocm/dav` and `/public.php/webdav`, the path that Nextcloud and ownCloud fall back to, both have two segments. */
const DOOR_LENGTH = 2;

/** One authorised WebDAV request. */
export interface Call {
  readonly services: GatewayServices;
  readonly grant: Grant;
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  /** The URL path under which the share was asked for: a door, with or without the share's key. */
  readonly mount: SafePath;
  /** Below the share's root. */
  readonly path: SafePath;
  /** The whole path of the URL. */
  readonly asked: SafePath;
  readonly hasSlash: boolean;
}

export function readCall(
  services: GatewayServices,
  grant: Grant,
  request: IncomingMessage,
  response: ServerResponse,
): Call {
  const url = splitUrl(request.url ?? '').path;
  // A client that sends its fragment must not delete the folder in front of it.
  if (url.includes('#')) throw new SidecarError(400, 'bad_path', 'The path holds a fragment.', { field: 'path' });
  const asked = pathFromUrl(url);
  if (asked.length < DOOR_LENGTH) throw notFound();
  const mountLength = asked[DOOR_LENGTH] === grant.key ? DOOR_LENGTH + 1 : DOOR_LENGTH;
  const path = withoutFileName(grant, slicePath(asked, mountLength));
  return {
    services,
    grant,
    request,
    response,
    mount: slicePath(asked, 0, mountLength),
    path,
    asked,
    hasSlash: url.endsWith('/'),
  };
}

function publicHost({ services }: Call): string {
  return new URL(services.settings.current.publicUrl).host;
}

/** Under the bare door, a URL in a header may still carry the key. */
function belowRoot({ grant, mount }: Call, path: SafePath): SafePath {
  const keyed = mount.length === DOOR_LENGTH && path[0] === grant.key;
  return withoutFileName(grant, keyed ? slicePath(path, 1) : path);
}

export function destinationOf(call: Call): SafePath {
  return belowRoot(call, readDestination(call.request, publicHost(call), call.mount));
}

export function preconditionsOf(call: Call): Preconditions {
  const { request, mount } = call;
  const header = headerOf(request, 'if');
  const lists = (header === undefined ? [] : parseIf(header)).map(({ resource, conditions }) => ({
    path: resource === undefined ? undefined : belowRoot(call, pathInShare(resource, request, publicHost(call), mount)),
    conditions,
  }));
  return { headers: request.headers, lists };
}

/** The href of what was asked for. A single file keeps its slash, since peers take that URL for the share's root. */
export function ownHref({ asked, path, hasSlash }: Call, isFolder: boolean): string {
  return hrefOf('', asked, isFolder || (path.length === 0 && hasSlash));
}

export function hrefMapper(call: Call): MapHref {
  const { store } = call.services;
  return (href) => {
    const storePath = store.pathOf(href);
    const path = storePath && pathBelow(call.grant.root, storePath);
    if (!path || path.some(store.isHidden)) return undefined;
    return hrefOf(pathToUrl(call.mount), path, href.endsWith('/'));
  };
}

/** Answers a write that needs no body: 201 with the new resource's URL, or 204. */
export function sendDone(call: Call, created?: { path: SafePath; isFolder: boolean }, etag?: string): void {
  const headers: Record<string, string> = etag ? { etag } : {};
  if (created) {
    const { origin } = new URL(call.services.settings.current.publicUrl);
    headers.location = hrefOf(origin, joinPaths(call.mount, created.path), created.isFolder);
    headers['content-length'] = '0';
  }
  call.response.writeHead(created ? 201 : 204, headers).end();
}
