import { beforeAll, describe, expect, test } from 'vitest';
import { parseShare } from '../../src/ocm/parse-share.ts';
import { startFakePeer } from '../support/fake-peer.ts';
import { at, startPeers } from './setup.ts';

let own = null;
beforeAll(async () => {
  own = await startPeers();
});

describe('signing', () => {
  test.each([
    [
      'draft',
      /^ocm=\("@method" "@target-uri" "content-digest" "content-length" "ocm-journal-id"\);created=\d+;keyid=".+";alg="ed25519";tag="ocm"$/,
    ],
    ['nextcloud-35', /tag="ocm"/],
    ['nextcloud-33', /headers="\(request-target\) content-length date digest host ocm-journal-id"/],
  ])('%s can verify us, the journal number included', async (product, form) => {
    const peer = await startFakePeer({ product });
    expect((await own.peers.post(at(peer), 'shares', { name: 'Pläne' }, { journalId: 7 })).status).toBe(201);
    const [request] = peer.received('/shares');
    expect(request).toMatchObject({
      json: { name: 'Pläne' },
      headers: { 'ocm-journal-id': '7', 'content-type': 'application/json' },
    });
    expect(request.headers['signature-input'] ?? request.headers.signature).toMatch(form);
    expect(await peer.signedBy(request, own.url)).toBe(true);
    expect(await peer.signedBy({ ...request, headers: { ...request.headers, 'ocm-journal-id': '8' } }, own.url)).toBe(
      false,
    );
  });

  test.each(['nextcloud-27', 'owncloud', 'reva', 'ocis'])('%s is sent no signature', async (product) => {
    const peer = await startFakePeer({ product });
    await own.peers.post(at(peer), 'notifications', {}, { journalId: 1 });
    const { headers } = peer.received('/notifications')[0];
    expect([headers.signature, headers['ocm-journal-id']]).toEqual([undefined, '1']);
  });

  test('a GET covers its method and its whole URL', async () => {
    const peer = await startFakePeer();
    await own.peers.get(at(peer), 'journal?since=0&messageType=share');
    const [request] = peer.received('/journal');
    expect(request.headers['signature-input']).toContain('("@method" "@target-uri");');
    expect(await peer.signedBy(request, own.url)).toBe(true);
  });

  test('after a refusal the peer is discovered again, since it may have changed', async () => {
    const peer = await startFakePeer({ product: 'plain' });
    peer.on('POST /ocm/shares', ({ headers }) => ({ status: headers.signature ? 201 : 401 }));
    expect((await own.peers.post(at(peer), 'shares', {})).status).toBe(401);
    peer.discovery.capabilities.push('http-sig');
    expect((await own.peers.post(at(peer), 'shares', {})).status).toBe(201);
  });
});

describe('the code exchange', () => {
  test('is a signed form', async () => {
    const peer = await startFakePeer();
    peer.on('POST /ocm/token', { json: { access_token: 't', token_type: 'Bearer', expires_in: 3600 } });
    expect(await own.peers.exchangeCode(at(peer), 'a+b')).toEqual({ accessToken: 't', expiresInSeconds: 3600 });
    const [request] = peer.received('/token');
    expect(Object.fromEntries(new URLSearchParams(request.body))).toEqual({
      grant_type: 'authorization_code',
      client_id: own.host,
      code: 'a+b',
    });
    expect(await peer.signedBy(request, own.url)).toBe(true);
  });

  test("keeps Reva's token only briefly, since Reva never revokes one", async () => {
    const peer = await startFakePeer({ product: 'reva' });
    peer.on('POST /ocm/token', { json: { access_token: 't', expires_in: 86_400 } });
    expect((await own.peers.exchangeCode(at(peer), 'c0de')).expiresInSeconds).toBe(30);
  });

  test('never goes to another host', async () => {
    const other = await startFakePeer();
    const peer = await startFakePeer({ discovery: { tokenEndPoint: `${other.url}/ocm/token` } });
    await expect(own.peers.exchangeCode(at(peer), 'c0de')).rejects.toThrow('names it as its token endpoint');
    expect(other.requests).toEqual([]);
  });

  test.each([
    [{ status: 400, json: { error: 'invalid_grant', error_description: 'no code c0de' } }, 'code_refused'],
    [{ status: 401, json: { error: 'invalid_grant' } }, 'code_refused'],
    [{ status: 400, json: { error: 'invalid_client' } }, 'peer_bad_reply'],
    [{ status: 503, json: { error: 'invalid_grant' } }, 'peer_unreachable'],
    [{ body: '<html>' }, 'peer_bad_reply'],
  ])('%j is %s', async (answer, code) => {
    const peer = await startFakePeer();
    peer.on('POST /ocm/token', answer);
    await expect(own.peers.exchangeCode(at(peer), 'c0de')).rejects.toMatchObject({
      code,
      message: expect.not.stringContaining('c0de'),
    });
  });
});

describe('trying a share', () => {
  test('only 401, 403 or 404 on the root says that it is gone', async () => {
    const peer = await startFakePeer({ product: 'ocis' });
    const share = parseShare(peer.share(`bob@${own.host}`));
    const results = {};
    for (const status of [207, 302, 401, 403, 404, 405, 500, 503]) {
      peer.on(`PROPFIND /dav/ocm/${share.providerId}`, { status });
      results[status] = await own.peers.tryShare(share);
    }
    expect(results).toEqual({
      207: 'open',
      302: 'unknown',
      401: 'gone',
      403: 'gone',
      404: 'gone',
      405: 'unknown',
      500: 'unknown',
      503: 'unknown',
    });
    expect(peer.requests.at(-1).headers).toMatchObject({
      depth: '0',
      authorization: `Bearer ${share.webdav.sharedSecret}`,
    });
    await peer.stop();
    expect(await own.peers.tryShare(share)).toBe('unknown');
  });

  test('one that requires the exchange is tried with a token', async () => {
    const peer = await startFakePeer({ product: 'opencloudmesh-go' });
    const share = parseShare(peer.share(`bob@${own.host}`));
    peer.on('POST /ocm/token', { json: { access_token: 't' } });
    peer.on('HEAD /webdav/ocm/*', ({ headers }) => ({ status: headers.authorization === 'Bearer t' ? 200 : 401 }));
    expect(await own.peers.tryShare(share)).toBe('open');
    peer.on('POST /ocm/token', { status: 400, json: { error: 'invalid_grant' } });
    expect(await own.peers.tryShare(share)).toBe('gone');
  });
});
