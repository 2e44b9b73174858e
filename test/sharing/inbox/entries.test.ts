import { afterEach, beforeAll, expect, test, vi } from 'vitest';
import { connectDatabase } from '../../../src/db/database.ts';
import { install, migrate } from '../../../src/db/migrate.ts';
import { usedNames } from '../../../src/db/sharing/received.ts';
import { silentLog } from '../../../src/lib/log.ts';
import { tidy } from '../../../src/sharing/clean-up.ts';
import { scratchFolder } from '../../support/cleanup.ts';
import { signedIn } from '../../support/page-client.ts';
import { projectDatabase } from '../../support/postgres.ts';
import { basic } from '../../support/site.ts';
import { about, passTime, startPeerOf, startSite } from '../fixture.ts';

let [site, first, second] = [];
beforeAll(async () => {
  site = await startSite();
  [first, second] = [await startPeerOf(site), await startPeerOf(site)];
});
afterEach(() => vi.useRealTimers());

async function api(method, path, body = undefined, user = 'bob') {
  const headers = { authorization: basic(user), 'content-type': 'application/json' };
  const reply = await fetch(`${site.url}/ocm/api/v1${path}`, { method, headers, body: body && JSON.stringify(body) });
  return { status: reply.status, json: await reply.json() };
}

async function accepted(peer, name) {
  const { providerId } = await peer.offer({ name });
  const { id } = (await api('GET', '/inbox')).json.find((share) => share.state === 'pending');
  const end = () => peer.notify(about('SHARE_UNSHARED', providerId));
  return { end, ...(await api('POST', `/inbox/${id}/accept`)).json };
}
const rename = ({ id }, name, user = 'bob') => api('POST', `/inbox/${id}/rename`, { name }, user);

test('a name is not given again after its share was withdrawn, declined or renamed', async () => {
  await (await accepted(first, 'Plans')).end();
  const declined = await accepted(second, 'plans');
  await api('POST', `/inbox/${declined.id}/decline`);
  const renamed = await accepted(first, 'Plans');
  await rename(renamed, 'Mine');
  const later = [await accepted(second, 'Plans'), await accepted(second, 'MINE')];
  expect([declined, renamed, ...later].map(({ folder }) => folder)).toEqual([
    'plans (2)',
    'Plans (3)',
    'Plans (4)',
    'MINE (2)',
  ]);
});

test('a user may choose any safe name that no live share has', async () => {
  const [old, live, share] = [await accepted(first, 'Old'), await accepted(first, 'Live'), await accepted(first, 'x')];
  await old.end();
  expect((await rename(share, 'Old')).json).toMatchObject({ name: 'x', path: '/ocm/received/Old' });
  expect((await rename(share, 'OLD')).json.folder).toBe('OLD');
  expect((await rename(share, 'live')).status).toBe(409);
  expect((await rename(old, 'Other')).status).toBe(409);
  expect((await rename(live, 'Hers', 'carol')).status).toBe(404);
  for (const name of ['', ' ', '..', 'a/b', 'a\\b', 'a\nb', 'ü'.repeat(128)])
    expect((await rename(share, name)).status, name).toBe(400);
});

test('the pages rename a share, and say why they cannot', async () => {
  const [share] = [await accepted(first, 'Draft'), await accepted(first, 'Taken')];
  const browser = await signedIn(site, 'bob');
  expect((await browser.submit(`inbox/${share.id}/rename`, { name: 'taken' })).text).toContain('is called');
  expect((await browser.submit(`inbox/${share.id}/rename`, { name: 'Final' })).text).toContain('/ocm/received/Final');
});

test('a name stays taken after the rows of its share are pruned', async () => {
  const share = await accepted(first, 'Budget');
  await share.end();
  passTime(91 * 86_400_000);
  await tidy(site.app);
  vi.useRealTimers();
  expect((await api('GET', `/inbox/${share.id}`)).status).toBe(404);
  expect((await accepted(second, 'Budget')).folder).toBe('Budget (2)');
});

test('the names that version 6 had freed are taken after the upgrade', async () => {
  const db = await connectDatabase((await projectDatabase()) ?? `${scratchFolder()}/old.db`, silentLog);
  await install(db.sql, { keyFingerprint: 'key', version: 6 });
  const entry = (shareId, folder, folderKey) => ({ shareId, user: 'bob', state: 'accepted', folder, folderKey });
  const entries = [entry('1', 'Plans', null), entry('2', 'Notes', null), entry('3', 'Notes', 'notes')];
  await db.sql.insertInto('inboxEntries').values(entries).execute();
  await migrate(db, 'key');
  expect(await usedNames(db.sql, 'bob', ['plans', 'notes', 'other'])).toEqual(new Set(['plans', 'notes']));
  await db.close();
});
