// Seafile has not been run. These requests follow its source: seahub/ocm_via_webdav/ocm_api.py.
import { beforeAll, expect, test } from 'vitest';
import { startPeerOf, startSite } from '../sharing/fixture.ts';
import { writeFiles } from '../support/site.ts';

let site;
let seafile;
/** What Seafile's PROPFIND got while it was handling each share. */
const firstListings = [];

/** It pads the secret with colons to a multiple of four, and sends no `Depth` and no body. */
async function ask(method, path, secret) {
  const { resourceTypes } = await (await fetch(`${site.url}/ocm-provider/`)).json();
  const authorization = `Basic ${btoa(secret + ':'.repeat(4 - (secret.length % 4)))}`;
  const reply = await fetch(site.url + resourceTypes[0].protocols.webdav + path, {
    method,
    headers: { authorization },
  });
  return { status: reply.status, text: await reply.text() };
}

/** Each href, with what Seafile reads from the first `propstat`. */
function entriesIn({ text }) {
  return text
    .split(/<\w+:response>/)
    .slice(1)
    .map((response) => {
      const [first] = response.split(/<\/\w+:propstat>/);
      return [/href>([^<]*)/.exec(first)[1], /:collection/.test(first), /getlastmodified>\w{3}, /.test(first)];
    });
}

beforeAll(async () => {
  site = await startSite();
  writeFiles(site.files, { 'alice/Plans/a.txt': 'hello', 'alice/Plans/sub/b.txt': 'deep' });
  seafile = await startPeerOf(site, { product: 'seafile' });
  seafile.on('POST /ocm-via-webdav/shares', async ({ json }) => {
    firstListings.push(await ask('PROPFIND', '', json.protocol.options.sharedSecret));
    return { status: 201, json: { recipientDisplayName: 'Bob' } };
  });
});

test('a folder opens while its share is being posted, is browsed, and is dropped', async () => {
  const { id } = await site.share(`bob@example.org@${seafile.host}`, { path: '/Plans' });
  const { shareWith, sharedBy, protocol, providerId, resourceType } = seafile.got(id);
  const { sharedSecret } = protocol.options;
  expect([shareWith, sharedBy]).toEqual([`bob@example.org@https://${seafile.host}`, `alice@${site.host}`]);
  const [root, ...children] = entriesIn(firstListings.at(-1));
  expect([root, ...children.sort()]).toEqual([
    ['/ocm/dav/', true, true],
    ['/ocm/dav/a.txt', false, true],
    ['/ocm/dav/sub/', true, true],
  ]);
  expect(entriesIn(await ask('PROPFIND', 'sub/', sharedSecret)).map(([href]) => href)).toEqual([
    '/ocm/dav/sub/',
    '/ocm/dav/sub/b.txt',
  ]);
  expect((await ask('GET', 'sub/b.txt', sharedSecret)).text).toBe('deep');

  const declined = { notificationType: 'SHARE_DECLINED', providerId, resourceType, notification: { sharedSecret } };
  expect((await seafile.notify(declined)).status).toBe(201);
  expect((await site.sent(id)).state).toBe('declined');
});

test('a single file is the root, and its unshare carries what Seafile finds it by', async () => {
  const { id } = await site.share(seafile.bob, { path: '/Plans/a.txt' });
  const { sharedSecret } = seafile.got(id).protocol.options;
  expect(entriesIn(firstListings.at(-1))).toMatchObject([[expect.any(String), false, true]]);
  expect((await ask('GET', '', sharedSecret)).text).toBe('hello');
  await site.revoke(id);
  await site.drained();
  expect(seafile.told('SHARE_UNSHARED')).toMatchObject([{ providerId: id, notification: { sharedSecret } }]);
});

test('from another peer, a PROPFIND without Depth still asks for too much', async () => {
  const nextcloud = await startPeerOf(site, { product: 'nextcloud-27' });
  const { id } = await site.share(nextcloud.bob, { path: '/Plans' });
  expect((await ask('PROPFIND', '', nextcloud.got(id).protocol.options.sharedSecret)).status).toBe(403);
});
