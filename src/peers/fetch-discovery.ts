import { codeOf, messageOf, SidecarError } from '../lib/errors.ts';
import { type Discovery, parseDiscovery } from '../ocm/discovery.ts';
import { isJsonObject, type Json } from '../ocm/message.ts';
import type { PeerClient } from './client.ts';
import { isOutage, notOcm, unreachable } from './errors.ts';

const PATHS = ['/.well-known/ocm', '/ocm-provider', '/ocm-provider/'];
/** Percent escapes are refused: the server could decode one into a `/` that our checks did not see. */
const SUB_PATH = /^(?:\/[\w.~-]+){0,3}$/;
const MAX_DISCOVERY_BYTES = 32 * 1024;
/** This deadline covers all the paths that are tried with one scheme. */
const DISCOVERY_DEADLINE_MS = 10_000;

export interface Found {
  readonly base: string;
  readonly discovery: Discovery;
}

/**
 * Looks for a host's discovery document. `likely` is the base URL from an address or from an earlier discovery.
 * The root is tried first, then each longer path, so that a file uploaded below a server's path cannot impersonate it.
 */
export async function fetchDiscovery(
  client: PeerClient,
  host: string,
  likely: string,
  plainHttp: boolean,
): Promise<Found & { document: Json }> {
  const { protocol, pathname } = new URL(likely);
  const subPath = pathname.replace(/\/$/, '');
  if (!SUB_PATH.test(subPath)) throw notOcm(host, 'a path in its address may have three plain segments at most');
  const schemes = !plainHttp ? ['https'] : protocol === 'http:' ? ['http', 'https'] : ['https', 'http'];
  let failure: unknown;
  for (const scheme of schemes) {
    try {
      return await searchOrigin(client, host, `${scheme}://${host}`, subPath);
    } catch (error) {
      // If the server does not speak HTTPS at all, the failure over HTTP is the one that explains more.
      if (!failure || messageOf(failure).endsWith('HTTPS')) failure = error;
      if (codeOf(error) === 'peer_address_refused') break;
    }
  }
  throw failure;
}

async function searchOrigin(
  client: PeerClient,
  host: string,
  origin: string,
  subPath: string,
): Promise<Found & { document: Json }> {
  const until = performance.now() + DISCOVERY_DEADLINE_MS;
  let fault: string | undefined;
  let base = '';
  for (const segment of subPath.split('/')) {
    base = base ? `${base}/${segment}` : origin;
    let outage: string | undefined;
    for (const path of PATHS) {
      const options = {
        maxBytes: MAX_DISCOVERY_BYTES,
        deadlineMs: until - performance.now(),
        sameOrigin: base !== origin,
      };
      try {
        const reply = await client.read(base + path, options);
        if (isOutage(reply.status)) outage = `its discovery answers HTTP ${reply.status}`;
        if (reply.status !== 200 || !isJsonObject(reply.json)) continue;
        const discovery = parseDiscovery(reply.json, base + path);
        if (base === origin || isBelow(discovery.endPoint, base)) return { base, discovery, document: reply.json };
        fault ??= `its discovery below ${base} names an endPoint outside that path`;
      } catch (error) {
        if (!(error instanceof SidecarError) || !['invalid_message', 'peer_bad_reply'].includes(error.code))
          throw error;
        if (error.details.field === 'enabled' && error.message.includes('false')) throw notOcm(host, error.message);
        fault ??= error.code === 'invalid_message' ? `in its discovery, ${error.message}` : error.message;
      }
    }
    if (outage) throw unreachable(host, outage);
  }
  throw notOcm(host, fault ?? 'it publishes no discovery document');
}

/** Whether `endPoint` lies below `base`. The scheme is ignored, since a server behind a TLS proxy may get it wrong. */
function isBelow(endPoint: string, base: string): boolean {
  const [inner, outer] = [new URL(endPoint), new URL(base)];
  return inner.host === outer.host && `${inner.pathname}/`.startsWith(`${outer.pathname}/`);
}
