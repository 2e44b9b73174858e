import { readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeAll, expect, test, vi } from 'vitest';
import { button, inspect, link, sees, signIn, startChromium } from '../support/chromium.ts';
import { startSidecar } from '../support/sidecar.ts';
import { passwordOf } from '../support/site.ts';
import { startStore } from '../support/stores.ts';

let chromium, store, north, south, alice, bob;
const onNorth = (path) => join(store.directory, 'alice', path);
const menu = (page, name) => link(page.getByRole('navigation', { name: 'Main' }), name).click();
const dialogOf = (page) => page.getByRole('dialog');

beforeAll(async () => {
  [chromium, store] = await Promise.all([startChromium(), startStore('apache', { users: ['alice'] })]);
  store.write({ 'alice/Runs/first.csv': 'one' });
  north = await startSidecar({ config: { store: { url: store.config.url, actAs: 'user', userHome: '/{user}' } } });
  south = await startSidecar({ users: ['bob'], files: { 'bob/': '' } });
  [alice, bob] = [await chromium.newPerson(), await chromium.newPerson()];
  await alice.goto(`${north.url}/ocm/ui/`);
  await signIn(alice, 'alice');
  await bob.goto(`${south.url}/ocm/ui/`);
  await signIn(bob, 'bob');
});

afterEach(() => expect(chromium.complaints.splice(0)).toEqual([]));

test('with no service account, the first share asks for the login and then goes on', async () => {
  await link(alice, /^Share Runs/).click();
  await sees(alice, 'Connect your login');
  await inspect(alice, 'connect');
  await alice.getByLabel('Your password for the file server').fill(passwordOf('alice'));
  await button(dialogOf(alice), 'Connect').click();
  await sees(alice, 'Share “Runs”');
  await alice.getByLabel('Share with').fill(`bob@${south.host}`);
  await button(alice, 'Share').click();
  await vi.waitFor(async () => {
    await menu(bob, 'Shared with me');
    await button(bob, 'Accept').click({ timeout: 1000 });
  }, 20_000);
});

test('a mirror shows its schedule, and fetches what is new when it is run', async () => {
  await menu(bob, 'Shared with me');
  await link(bob, 'Copy to my files').click();
  await bob.getByText('Keep it up to date').click();
  await bob.getByLabel('Mirror it every day').check();
  await inspect(bob, 'mirror-dialog');
  await button(dialogOf(bob), 'Copy').click();
  await sees(bob, /every day.*next run/);
  await button(bob, 'Run now').waitFor();
  await inspect(bob, 'mirror');

  const written = await fetch(`${north.url}/dav/alice/Runs/second.csv`, {
    method: 'PUT',
    headers: { authorization: `Basic ${btoa(`alice:${passwordOf('alice')}`)}` },
    body: 'two',
  });
  expect(written.status).toBe(201);
  await button(bob, 'Run now').click();
  await vi.waitFor(() => expect(readFileSync(join(south.files, 'bob/Runs/second.csv'), 'utf8')).toBe('two'), 20_000);
});

test('a share whose folder was renamed on the disk is held, and the page suggests where it went', async () => {
  renameSync(onNorth('Runs'), onNorth('Runs 2026'));
  await bob.reload();
  await button(bob, 'Run now').click();
  await vi.waitFor(async () => {
    await menu(alice, 'Shared by me');
    await link(alice, 'Point elsewhere').waitFor({ timeout: 1000 });
  }, 30_000);
  await inspect(alice, 'held');
  await link(alice, 'Point elsewhere').click();
  await alice.getByLabel('/Runs 2026').check();
  await inspect(alice, 'point-elsewhere');
  await button(dialogOf(alice), 'Save').click();
  await sees(alice, 'now points at /Runs 2026');
  expect(await north.app.sharing.sent.list({})).toMatchObject([{ held: false }]);
});
