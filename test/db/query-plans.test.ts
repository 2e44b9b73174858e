import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { expect, test, vi } from 'vitest';
import { sharesToTry } from '../../src/db/sharing/received-roots.ts';
import { updateShareAlerts } from '../../src/sharing/alerts.ts';
import { tidy } from '../../src/sharing/clean-up.ts';
import { startPeerOf, startSite } from '../sharing/fixture.ts';
import { signedIn } from '../support/page-client.ts';
import { basic } from '../support/site.ts';

/** The tables that grow with the number of users or shares. */
const LARGE =
  /^(sentShares|received\w+|inboxEntries|messages|journalSeen|alerts|accounts|signIns|appPasswords|claimedGroups|contacts|folder\w+|activity|trash|copyJobs)$/;
/** These indexes hold only the few rows that are asked for, or give the order in which a limit ends the reading. */
const SHORT_SCANS = /INDEX (sentSharesHeld|sentSharesByAge|messagesEmptied)$/;
const PAGES = 'files sent inbox alerts contacts copies trash admin admin/peers admin/outbox admin/shares'.split(' ');
const LISTS = [
  '',
  'live=true',
  'held=true&live=true',
  'held=false',
  'peer=x',
  'peer=x&live=true',
  'user=bob&live=true',
];

function readsWholeTable(text, step) {
  const [, action, table] = /^(SCAN|SEARCH) (\w+)/.exec(step) ?? [];
  if (!LARGE.test(table)) return false;
  if (action === 'SCAN') return !SHORT_SCANS.test(step);
  // Nearly all shares have one state. The exception reads only those that have ended.
  return /Shares$/.test(table) && step.endsWith('(state=?)') && !text.includes('"endedAt"');
}

test('no query of the start, a periodic job, a write, a page or a list reads all of a large table', async () => {
  const site = await startSite({ database: undefined, admins: ['alice'] });
  const peer = await startPeerOf(site);
  // Only now, so that the migrations are left out.
  const prepare = vi.spyOn(Sqlite.prototype, 'prepare');
  await site.restart({ store: { home: '/all' } });
  await site.restart({ store: { home: '/{user}' }, spaces: { lab: { path: '/lab', members: ['alice'] } } });

  const { path } = await site.share(peer.bob);
  await site.answer('accept', (await peer.offer()).name);
  const authorization = basic('alice');
  for (const [method, headers] of [['MOVE', { destination: `${site.url}/dav/alice/moved` }], ['MKCOL'], ['DELETE']]) {
    const reply = await fetch(`${site.url}/dav/alice${path}`, { method, headers: { authorization, ...headers } });
    expect(reply.ok).toBe(true);
  }
  const client = await signedIn(site, 'alice');
  for (const page of PAGES) expect((await client.open(page)).status, page).toBe(200);
  for (const query of LISTS) {
    const reply = await fetch(`${site.url}/ocm/api/v1/shares?${query}`, { headers: { authorization: site.operator } });
    expect(reply.status, query).toBe(200);
  }
  await site.app.db.sql.insertInto('journalCursors').values({ peer: 'gone', type: 'share', journalId: 1 }).execute();
  await tidy(site.app);
  await updateShareAlerts(site.app);
  await site.app.sharing.removeUser('alice');

  const texts = new Set(
    prepare.mock.calls.map(([text]) => text).filter((text) => /^(select|update|delete)/.test(text)),
  );
  const db = new Sqlite(join(site.input.dataDir, 'ocm-sidecar.db'), { readonly: true });
  const slow = [...texts].flatMap((text) => {
    const plan = db.prepare(`explain query plan ${text}`).all((text.match(/\?/g) ?? []).map(() => 'x'));
    const steps = plan.map(({ detail }) => detail);
    const sortsAll =
      text.includes('"sentShares"') && !text.includes('"user" =') && steps.includes('USE TEMP B-TREE FOR ORDER BY');
    return sortsAll || steps.some((step) => readsWholeTable(text, step)) ? [`${text}: ${steps.join('; ')}`] : [];
  });
  db.close();
  expect(texts.size).toBeGreaterThan(80);
  expect(slow).toEqual([]);
});

test('the tries of received shares go through the table in pages, and then begin again', async () => {
  const site = await startSite();
  const peer = await startPeerOf(site);
  const ids = [];
  for (let count = 0; count < 3; count++) ids.push((await site.answer('accept', (await peer.offer()).name)).id);
  const later = Date.now() + 2 * 86_400_000;
  const query = { now: later, createdBefore: later, exceptPeers: [], limit: 2 };
  const first = await sharesToTry(site.app.db.sql, { ...query, afterId: '' });
  const second = await sharesToTry(site.app.db.sql, { ...query, afterId: first.lastId });
  expect([...first.due, ...second.due].map(({ id }) => id).sort()).toEqual(ids.sort());
  expect([first.due.length, second.lastId]).toEqual([2, '']);
});
