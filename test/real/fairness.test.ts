import { once } from 'node:events';
import { truncateSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { pathFromText } from '../../src/dav/path.ts';
import { eventually, startPeerOf, startSite } from '../sharing/fixture.ts';
import { cleanUpLater } from '../support/cleanup.ts';
import { basic } from '../support/site.ts';
import { startStore } from '../support/stores.ts';

const files = { 'alice/a/large': '', 'alice/a/small': 'small' };
const store = await startStore('apache', { users: ['alice', 'bob', 'carol'], files });
truncateSync(join(store.directory, 'alice/a/large'), 2 ** 30);
// 9 for shares, of which one share gets 6.
const site = await startSite({ store: { ...store.config, connections: 12 } });

async function shared() {
  const peer = await startPeerOf(site);
  const { id } = await site.share(peer.bob, { path: '/a' });
  return { id, authorization: await peer.bearer(id) };
}

const small = async ({ authorization }, path = '/ocm/dav/small') =>
  (await fetch(site.url + path, { headers: { authorization } })).text();

/** Resolves with the head of the reply, whose body is never read. */
async function stall({ authorization }) {
  const request = get(`${site.url}/ocm/dav/large`, { headers: { authorization }, agent: false }).on('error', () => {});
  cleanUpLater(() => void request.destroy());
  const [response] = await once(request, 'response');
  return response.on('error', () => {});
}

it('serves other peers, users and health checks while one peer stalls, and then refuses that peer', async () => {
  const [greedy, other] = [await shared(), await shared()];
  await Promise.all(Array.from({ length: 6 }, () => stall(greedy)));
  let answered = 0;
  const more = Array.from({ length: 40 }, () => stall(greedy).finally(() => answered++));

  const own = small({ authorization: basic('alice') }, '/dav/alice/a/small');
  expect(await Promise.all([small(other), own, small({}, '/ocm/readyz')])).toEqual([
    'small',
    'small',
    expect.stringContaining('"ready":true'),
  ]);
  expect(answered).toBeLessThan(40);

  const refused = (await Promise.all(more)).filter(({ statusCode }) => statusCode === 503);
  expect(refused.length).toBeGreaterThan(20);
  expect(refused[0].headers['retry-after']).toBe('5');
  await site.revoke(greedy.id);
});

it('counts the downloads of SFTP and the web app, and cuts a stalled one for a request that waits', async () => {
  const share = await shared();
  const session = site.app.shareFiles.session(share.id);
  const readers = [];
  for (let index = 0; index < 6; index++) {
    readers.push((await session.read(pathFromText('/large'))).body.chunks());
    await readers.at(-1).next();
  }
  await eventually(async () => expect(await small(share)).toBe('small'));
  const outcomes = await Promise.all(
    readers.map((reader) =>
      reader.next().then(
        () => 'read',
        ({ code }) => code,
      ),
    ),
  );
  expect(outcomes.sort()).toEqual(['read', 'read', 'read', 'read', 'read', 'stalled']);
});
