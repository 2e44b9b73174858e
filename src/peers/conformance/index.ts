import { signRfc9421 } from '../../crypto/rfc9421.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Server } from '../../ocm/address.ts';
import { httpUrl } from '../../ocm/discovery.ts';
import { isJsonObject, type Json } from '../../ocm/message.ts';
import { fetchDiscovery } from '../fetch-discovery.ts';
import type { PeerServices } from '../services.ts';
import type { PeerReply } from '../types.ts';
import { checkDiscovery, checkKeySet, lists } from './documents.ts';
import { type ConformanceFinding, finding, SECTIONS } from './finding.ts';
import { judgeReply, type Probe, probesFrom } from './replies.ts';

const LIMITS = { maxBytes: 64 * 1024, deadlineMs: 10_000 };

/** Checks a server's discovery, keys and error replies against the draft. Nothing is stored here or changed there. */
export async function testPeer(server: Server, services: PeerServices): Promise<ConformanceFinding[]> {
  const { settings, client, policy } = services;
  policy.check(server.host);
  const { document, found } = await findDocument(server, services);
  if (!document) return [found];
  const findings = [found, ...checkDiscovery(document, settings.current.peers.plainHttp)];

  const jwksUri = urlIn(document, 'jwksUri');
  if (jwksUri) {
    const reply = await attempt(() => client.read(jwksUri, LIMITS));
    const fault = typeof reply === 'string' ? reply : reply.status !== 200 && `jwksUri answers ${reply.reason}.`;
    findings.push(
      fault || typeof reply === 'string' ? finding('keys', SECTIONS.keys, [fault], '') : checkKeySet(reply.json),
    );
  }
  for (const probe of document.enabled === true ? probesFrom(settings.host) : []) {
    const url =
      probe.endpoint === 'token' ? urlIn(document, 'tokenEndPoint') : urlIn(document, 'endPoint', probe.endpoint);
    if (!url || !probe.capabilities.every((capability) => offers(document, capability))) continue;
    const reply = await attempt(() => send(probe, new URL(url), offers(document, 'http-sig'), services));
    const verdict =
      typeof reply === 'string' ? { ok: false, message: reply } : judgeReply(probe, reply, document.criteria);
    findings.push({ check: probe.check, section: probe.section, ...verdict });
    // Stop once the server does not answer, since each later request would also wait for its whole deadline.
    if (typeof reply === 'string') break;
  }
  return findings;
}

/** Fetches the discovery document. One that is only at an older path fails this check, but is used for the others. */
async function findDocument(
  { host, base }: Server,
  { settings, client }: PeerServices,
): Promise<{ document?: Json; found: ConformanceFinding }> {
  const { plainHttp } = settings.current.peers;
  const faults: string[] = [];
  const result = (passed: string): ConformanceFinding =>
    finding('discovery', SECTIONS.discoveryProcess, faults, passed);
  for (const scheme of plainHttp ? ['https', 'http'] : ['https']) {
    const url = `${scheme}://${host}/.well-known/ocm`;
    const reply = await attempt(() => client.read(url, LIMITS));
    faults.length = 0;
    if (typeof reply === 'string') faults.push(reply);
    else if (reply.status !== 200) faults.push(`${url} answers HTTP ${reply.status}.`);
    else if (!isJsonObject(reply.json)) faults.push(`${url} does not serve a JSON object.`);
    else return { document: reply.json, found: result(`${url} serves a JSON document.`) };
    if (typeof reply !== 'string') break;
  }
  const older = await attempt(() => fetchDiscovery(client, host, base ?? `https://${host}`, plainHttp));
  if (typeof older !== 'string') faults.push('Its document was found at an older path, which the draft no longer has.');
  return { document: typeof older === 'string' ? undefined : older.document, found: result('') };
}

function send(probe: Probe, url: URL, signs: boolean, { client, ownKeys }: PeerServices): Promise<PeerReply> {
  const isForm = probe.body instanceof URLSearchParams;
  const text = isForm ? String(probe.body) : JSON.stringify(probe.body);
  // The wrongly signed body has the same length as the real one, so that only the digest check can catch it.
  const signed = Buffer.from(probe.missigned ? text.toUpperCase() : text);
  const headers = {
    accept: 'application/json',
    'content-type': isForm ? 'application/x-www-form-urlencoded' : 'application/json',
    // Never sign with draft-cavage here: after one such request, Nextcloud refuses our unsigned ones for good.
    ...(signs && signRfc9421({ method: 'POST', url, body: signed }, ownKeys.current)),
  };
  return client.call({ method: 'POST', url, headers, body: Buffer.from(text) }, LIMITS);
}

/** Older servers write a capability as the path of its endpoint. */
function offers({ capabilities }: Json, capability: string): boolean {
  const older = capability === 'invites' ? ['invite-accepted', '/invite-accepted'] : [`/${capability}`];
  return [capability, ...older].some((word) => lists(capabilities, word));
}

function urlIn(document: Json, field: string, below?: string): string | undefined {
  const value = document[field];
  const url = typeof value === 'string' ? httpUrl(value) : undefined;
  return url && below ? `${url.replace(/\/+$/, '')}/${below}` : url;
}

/** Runs a request. If it fails in an expected way, returns a sentence that says why. */
async function attempt<Result>(request: () => Promise<Result>): Promise<Result | string> {
  try {
    return await request();
  } catch (error) {
    if (!(error instanceof SidecarError)) throw error;
    return [`${error.message}.`, error.details.hint].filter(Boolean).join(' ');
  }
}
