import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { startFakePeer } from '../../support/fake-peer.ts';
import { bob } from './pair.ts';

const recording = (name) => JSON.parse(readFileSync(new URL(`../../fixtures/${name}.json`, import.meta.url), 'utf8'));
export const NEXTCLOUD = { 'nextcloud-27': recording('nextcloud-27'), 'nextcloud-33': recording('nextcloud-33') };

let shares = 0;

/** One `response` element: a file of that size, or without one a folder. */
export function entry(href, size = undefined, more = '') {
  const kind =
    size === undefined
      ? '<resourcetype><collection/></resourcetype>'
      : `<resourcetype/><getcontentlength>${size}</getcontentlength>`;
  return `<response><href>${href}</href><propstat><prop>${kind}${more}</prop><status>HTTP/1.1 200 OK</status></propstat></response>`;
}

export const multistatus = (response, entries) =>
  response.writeHead(207).end(`<multistatus xmlns="DAV:">${entries.join('')}</multistatus>`);

/**
 * A fake peer with a WebDAV server, where every PROPFIND finds an empty folder and every file holds "content".
 * `answer(request, response)` comes first, and returns something truthy for a request that it takes.
 */
export async function scriptedPeer(product) {
  const fake = await startFakePeer({ product });
  const base = (fake.discovery.resourceTypes ?? fake.discovery.shareTypes)[0].protocols.webdav.replace(/\/$/, '');
  const atRoot = base.startsWith('/public.php');
  const peer = {
    url: fake.url,
    host: fake.host,
    root: atRoot ? base : `${base}/key`,
    seen: [],
    exchanges: 0,
    tokenStatus: 200,
    answer: undefined,
  };

  fake.on('POST /ocm/token', () => {
    const token = { access_token: `token-${++peer.exchanges}`, token_type: 'Bearer', expires_in: 300 };
    return {
      status: peer.tokenStatus,
      json: peer.tokenStatus === 200 ? token : { error: peer.tokenStatus === 400 ? 'invalid_grant' : 'down' },
    };
  });
  fake.on('* /elsewhere*', (request) => peer.seen.push(request) && {});
  fake.on(`* ${base}*`, (request, response) => {
    const { method, url, headers, body } = request;
    peer.seen.push({ method, url, headers, bytes: body.length });
    if (peer.answer?.(request, response)) return undefined;
    if (method === 'PROPFIND') return multistatus(response, [entry(url)]);
    return method === 'GET' || method === 'HEAD'
      ? { body: 'content', headers: { 'content-length': 7 } }
      : { status: 201 };
  });

  /** Shares with Bob, who accepts. */
  peer.offer = async (sidecar, { resourceType = 'folder', protocols = {}, group = undefined, ...webdav } = {}) => {
    const name = `share-${shares++}`;
    const usual = { uri: fake.url + peer.root, sharedSecret: 'the-secret', permissions: ['read', 'write'] };
    const protocol = atRoot
      ? { name: 'webdav', options: { sharedSecret: 'the-secret' } }
      : { name: 'multi', webdav: { ...usual, ...webdav }, ...protocols };
    const fields = { name, resourceType, protocol, shareType: group ? 'group' : 'user' };
    const reply = await fake.post(`${sidecar.url}/ocm/shares`, fake.share(`${group ?? 'bob'}@${sidecar.host}`, fields));
    expect(reply.status, reply.text).toBe(201);
    const { inbox } = sidecar.app.sharing;
    const recipient = { ...bob, groups: group ? [group] : [] };
    return inbox.accept(recipient, (await inbox.list(recipient)).find((share) => share.name === name).id);
  };
  return peer;
}
