// What real Nextcloud servers sent, byte for byte but for the ports and ids of this run. Those of version 33 are
// therefore signed anew, in its manner.
import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { basic } from '../support/site.ts';
import { secretIn, startPeerOf, startSite } from './fixture.ts';

let site;
beforeAll(async () => {
  site = await startSite();
});

describe.each([27, 33])('the recording of Nextcloud %i', (version) => {
  const recording = JSON.parse(readFileSync(new URL(`../fixtures/nextcloud-${version}.json`, import.meta.url), 'utf8'));
  const recorded = (when) => recording.requests.find((request) => request.when === when && request.method === 'POST');
  let peer;

  function replay(when, replacements = {}, sending = {}) {
    const { url, headers, body } = recorded(when);
    const all = { [headers.host]: site.host, [new URL(recording.discovery.endPoint).host]: peer.host, ...replacements };
    const text = body.replace(new RegExp(Object.keys(all).join('|'), 'g'), (found) => all[found]);
    return peer.post(site.url + url, text, sending);
  }

  function idsFor(when, { id }) {
    const { providerId, notification } = JSON.parse(recorded(when).body);
    return { [providerId]: id, [notification.sharedSecret]: secretIn(peer.got(id)) };
  }

  beforeAll(async () => {
    peer = await startPeerOf(site, { product: `nextcloud-${version}` });
  });

  test('its share arrives, is accepted in the words that it reads, and goes with its unshare', async () => {
    const { name, protocol } = JSON.parse(recorded('shares-folder').body);
    const { sharedSecret } = protocol.options;
    expect((await replay('shares-folder')).status).toBe(201);
    expect(await site.inbox(name)).toMatchObject([
      { state: 'pending', sender: `alice@${peer.host}`, signed: version === 33 },
    ]);

    await site.answer('accept', name);
    await site.drained(peer);
    expect(peer.told()).toMatchObject([
      { notificationType: 'SHARE_ACCEPTED', resourceType: 'file', providerId: '1', notification: { sharedSecret } },
    ]);

    expect((await replay('unshares', { [sharedSecret]: 'wrong' })).status).toBe(403);
    expect(await site.states(name)).toEqual(['accepted']);
    for (const _ of [1, 2]) expect((await replay('unshares')).status).toBe(201);
    expect(await site.states(name)).toEqual(['revoked']);
  });

  test('its accept and its leaving reach our share', async () => {
    const share = await site.share(peer.bob);
    const login = basic(secretIn(peer.got(share.id)), '');
    expect((await replay('accepts', idsFor('accepts', share))).status).toBe(201);
    expect([(await site.sent(share.id)).state, await site.probe(login)]).toEqual(['accepted', 207]);
    expect((await replay('leaves', idsFor('leaves', share))).status).toBe(201);
    expect([(await site.sent(share.id)).state, await site.probe(login)]).toEqual(['declined', 401]);
  });

  test('without its signature, the secret is enough only from the version that has no key', async () => {
    const share = await site.share(peer.bob);
    const { status } = await replay('single-file', idsFor('single-file', share), { scheme: 'none' });
    expect([status, (await site.sent(share.id)).state]).toEqual(version === 27 ? [201, 'accepted'] : [401, 'sent']);
  });
});
