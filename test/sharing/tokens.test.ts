import fc from 'fast-check';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { MasterKey } from '../../src/crypto/master-key.ts';
import { Tokens } from '../../src/sharing/sent/tokens.ts';
import { basic } from '../support/site.ts';
import { about, passTime, secretIn, startPeerOf, startSite } from './fixture.ts';

let site;
let peer;
let share;
let secret;

beforeAll(async () => {
  site = await startSite();
  peer = await startPeerOf(site);
  share = await site.share(peer.bob);
  secret = secretIn(peer.got(share.id));
});
afterEach(() => vi.useRealTimers());

describe('the token endpoint', () => {
  test('trades a code for tokens, again and again, and the code alone opens nothing', async () => {
    const replies = [await peer.exchange(secret), await peer.exchange(secret, { redirect_uri: 'ignored' })];
    for (const { status, headers, json } of replies) {
      expect([status, headers.get('cache-control')]).toEqual([200, 'no-store']);
      expect(json).toEqual({ access_token: expect.any(String), token_type: 'Bearer', expires_in: 300 });
      expect(await site.probe(`Bearer ${json.access_token}`)).toBe(207);
    }
    expect(await site.probe(`Bearer ${secret}`)).toBe(401);
    expect(await site.probe(basic(secret, ''))).toBe(401);
    expect((await peer.exchange(replies[0].json.access_token)).json.error).toBe('invalid_grant');
  });

  test.each([
    ['no code', { code: undefined }, {}, 'invalid_request'],
    ['no client_id', { client_id: undefined }, {}, 'invalid_request'],
    ['another grant', { grant_type: 'password' }, {}, 'unsupported_grant_type'],
    ['a wrong code', { code: 'wrong' }, {}, 'invalid_grant'],
    ['another client_id', { client_id: 'other.test' }, {}, 'invalid_client'],
    ['no signature from a peer with a key', {}, { scheme: 'none' }, 'invalid_client'],
    ['a signature for another URL', {}, { signedUrl: 'http://127.0.0.1/ocm/token' }, 'invalid_client'],
  ])('answers %s with its OAuth error', async (_, fields, sending, error) => {
    expect(await peer.exchange(secret, fields, sending)).toMatchObject({ status: 400, json: { error } });
  });

  test('a stolen code is of no use to another server', async () => {
    const thief = await startPeerOf(site);
    expect((await thief.exchange(secret)).json.error).toBe('invalid_client');
    expect((await thief.exchange(secret, { client_id: peer.host })).json.error).toBe('invalid_client');
  });

  test('a signer may leave its port out, and a peer that cannot sign may send a URL or nothing', async () => {
    expect((await peer.exchange(secret, { client_id: '127.0.0.1' })).status).toBe(200);
    const reva = await startPeerOf(site, { product: 'reva', discovery: { criteria: [] } });
    const code = secretIn(reva.got((await site.share(reva.bob)).id));
    expect((await reva.exchange(code, { client_id: 'https://idp.test' })).status).toBe(200);
    expect((await reva.exchange(code, { client_id: undefined })).status).toBe(200);
    expect((await reva.exchange(code, { client_id: 'other.test' })).json.error).toBe('invalid_client');
  });

  test("a denied peer's share answers 403 at once, and works again afterwards", async () => {
    const bearer = await peer.bearer(share.id);
    expect(await site.probe(bearer)).toBe(207);
    site.reload({ peers: { deny: [peer.host] } });
    expect(await site.probe(bearer)).toBe(403);
    expect((await peer.exchange(secret)).json.error).toBe('unauthorized_client');
    await expect(site.share(peer.bob)).rejects.toMatchObject({ code: 'peer_denied' });
    site.reload({ peers: { deny: [] } });
    expect(await site.probe(bearer)).toBe(207);
  });
});

describe('access', () => {
  test('a token outlives a restart, and not its lifetime', async () => {
    const bearer = await peer.bearer(share.id);
    await site.restart();
    expect(await site.probe(bearer)).toBe(207);
    passTime(301_000);
    expect(await site.probe(bearer)).toBe(401);
  });

  test('a peer without the code flow comes in with the secret, as Basic or Bearer', async () => {
    const nextcloud = await startPeerOf(site, { product: 'nextcloud-27' });
    const own = secretIn(nextcloud.got((await site.share(nextcloud.bob)).id));
    expect(await site.probe(basic(own, ''))).toBe(207);
    expect(await site.probe(`Bearer ${own}`)).toBe(207);
    const bare = await fetch(`${site.url}/ocm/dav/`, { method: 'PROPFIND' });
    expect([bare.status, bare.headers.get('www-authenticate')]).toEqual([401, expect.stringMatching(/^Basic realm=/)]);
  });

  test('a padded header is refused, so none is kept in memory', async () => {
    const plain = await startPeerOf(site, { product: 'plain' });
    const secret = secretIn(plain.got((await site.share(plain.bob)).id));
    const padded = (spaces) => site.probe(`Bearer${' '.repeat(spaces)}${secret}`);
    expect([await padded(2), await padded(10_000)]).toEqual([207, 401]);
  });

  test('a known credential is answered without a promise, so without a query, unless changes may have been missed', async () => {
    const { sharing, db } = site.app;
    const bearer = await peer.bearer(share.id);
    const note = { id: 'x', client: '127.0.0.1' };
    const grant = await sharing.sent.authorise(bearer, note);
    expect(sharing.sent.authorise(bearer, note)).toBe(grant);
    expect(note).toMatchObject({ share: share.id, peer: peer.host });

    const current = vi.spyOn(db.events, 'current', 'get').mockReturnValue(false);
    await db.sql.updateTable('sentShares').set({ write: 1 }).where('id', '=', share.id).execute();
    expect((await sharing.sent.authorise(bearer, note)).writable).toBe(true);
    current.mockRestore();
  });

  test('the last use shows at once, and reaches the database later', async () => {
    const { id } = await site.share(peer.bob);
    expect((await site.sent(id)).lastUsedAt).toBeUndefined();
    const before = Date.now();
    await site.probe(await peer.bearer(id));
    const { lastUsedAt } = await site.sent(id);
    expect(lastUsedAt).toBeGreaterThanOrEqual(before);
    await site.restart();
    expect((await site.sent(id)).lastUsedAt).toBe(lastUsedAt);
  });

  test('no change to a token leaves it valid', () => {
    const tokens = new Tokens(new MasterKey('a'.repeat(43)));
    const claims = { shareId: share.id, expiresAt: 1_800_000_000_000 };
    const token = tokens.issue(claims);
    expect(tokens.read(token)).toEqual(claims);
    expect(new Tokens(new MasterKey('b'.repeat(43))).read(token)).toBeUndefined();
    const edit = [fc.nat(token.length), fc.nat(2), fc.string({ maxLength: 2, unit: 'binary-ascii' })] as const;
    fc.assert(
      fc.property(...edit, (at, removed, inserted) => {
        const changed = token.slice(0, at) + inserted + token.slice(at + removed);
        return changed === token || tokens.read(changed) === undefined;
      }),
      { seed: 4, numRuns: 2000 },
    );
  });
});

describe('guessing', () => {
  test('stale credentials are never counted', async () => {
    await site.restart();
    const nextcloud = await startPeerOf(site, { product: 'nextcloud-27' });
    for (let round = 0; round < 25; round++) {
      const { id } = await site.share(nextcloud.bob);
      await site.revoke(id);
      expect(await site.probe(basic(secretIn(nextcloud.got(id)), ''))).toBe(401);
    }
    expect(await site.probe('Bearer guess')).toBe(401);
  });

  test.each([
    ['secrets', (guess) => fetch(`${site.url}/ocm/dav/`, { headers: { authorization: `Bearer ${guess}` } })],
    ['codes', (guess) => peer.exchange(guess)],
    [
      'the secrets of notifications',
      (guess) => peer.notify(about('SHARE_UNSHARED', '1', { sharedSecret: guess }), { scheme: 'none' }),
    ],
  ])('%s gets 429, while valid traffic from the same address goes on', async (_, tryGuess) => {
    await site.restart();
    const replies = [];
    for (let guess = 0; guess < 25; guess++) replies.push(await tryGuess(`guess${guess}`));
    expect(replies[0].status).not.toBe(429);
    expect(replies.at(-1).status).toBe(429);
    expect(Number(replies.at(-1).headers.get('retry-after'))).toBeGreaterThan(0);
    expect(await site.probe(await peer.bearer(share.id))).toBe(207);
  });
});
