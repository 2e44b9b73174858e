import { beforeAll, expect, test, vi } from 'vitest';
import { pathFromText } from '../../src/dav/path.ts';
import { updateSent } from '../../src/db/sharing/sent.ts';
import { updateShareAlerts } from '../../src/sharing/alerts.ts';
import { clearAlert, raiseAlert } from '../../src/users/alerts.ts';
import { startFakePeer } from '../support/fake-peer.ts';
import { signedIn } from '../support/page-client.ts';
import { startSidecar } from '../support/sidecar.ts';
import { startSmtp } from '../support/smtp.ts';

const DAY_MS = 86_400_000;
let site, peer, smtp, alice, bob;

beforeAll(async () => {
  [smtp, peer] = await Promise.all([startSmtp(), startFakePeer()]);
  const config = { users: { alice: { email: 'alice@example.org' } }, mail: smtp.settings };
  site = await startSidecar({ users: ['alice', 'bob'], files: { 'alice/plans/a.txt': 'a' }, config });
  [alice, bob] = [await signedIn(site, 'alice'), await signedIn(site, 'bob')];
});

const needs = async (client) => (await client.open('alerts')).text;

test('a failure stands on every page and is mailed in the same words, once, until it is dismissed', async () => {
  const { db } = site.app;
  const alert = { user: 'alice', kind: 'mirror-failing', subject: 'job', name: '<b>Runs', detail: 'It answered 502' };
  const raise = () => db.transaction((tx) => raiseAlert(tx, alert));
  const title = 'The mirror of “<b>Runs” is failing';
  await raise();
  await raise();
  for (const page of ['files', 'sent', 'settings']) expect((await alice.open(page)).text).toContain(title);
  const { html } = await alice.open('alerts');
  expect(html).toMatch(/<details[^>]*><summary>Details<\/summary><p>It answered 502/);
  expect(html).not.toContain('<b>');
  await vi.waitFor(() => expect(smtp.mails.map(({ subject }) => subject)).toEqual([title]), 10_000);

  const dismiss = /action="([^"]*\/dismiss)"/.exec(html)[1];
  expect((await bob.submit(dismiss)).text).toContain('Nothing needs you');
  expect(await needs(alice)).toContain(title);
  await alice.submit(dismiss);
  await raise();
  expect((await alice.open('files')).text).not.toContain(title);

  await clearAlert(db, 'mirror-failing', 'job');
  await raise();
  expect(await needs(alice)).toContain(title);
  await vi.waitFor(() => expect(smtp.mails).toHaveLength(2), 10_000);
  await alice.submit('alerts/dismiss');
});

test('a share that expires soon is announced until it is extended or ends', async () => {
  const { sent } = site.app.sharing;
  const inDays = (days) => ({ expiresAt: Date.now() + days * DAY_MS });
  const { id } = await sent.create({
    user: 'alice',
    path: pathFromText('plans'),
    shareWith: `ann@${peer.host}`,
    ...inDays(9),
  });
  const isAnnounced = async () => {
    await updateShareAlerts(site.app);
    return (await needs(alice)).includes('expires soon');
  };
  expect(await isAnnounced()).toBe(false);
  await sent.update(id, inDays(2), 'alice');
  expect(await isAnnounced()).toBe(true);
  // This peer cannot be told of a later expiry, so the row is changed directly.
  await updateSent(site.app.db.sql, id, inDays(8));
  expect(await isAnnounced()).toBe(false);
  await sent.update(id, inDays(1), 'alice');
  expect(await isAnnounced()).toBe(true);
  await sent.revoke(id, 'alice');
  expect(await isAnnounced()).toBe(false);
});

test('a new share is listed until it is answered', async () => {
  await peer.post(`${site.url}/ocm/shares`, peer.share(`bob@${site.host}`, { name: 'Notes' }));
  expect(await needs(bob)).toContain(`ann@${peer.host} shared “Notes” with you`);
  const [{ id }] = await site.app.sharing.inbox.list({ user: 'bob', groups: [] });
  await bob.submit(`inbox/${id}/decline`);
  expect(await needs(bob)).toContain('Nothing needs you');
});
