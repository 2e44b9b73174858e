import { beforeAll, expect, test } from 'vitest';
import { pageClient } from '../support/page-client.ts';
import { basic } from '../support/site.ts';
import { spawnSidecar } from '../support/spawn.ts';

let site;
beforeAll(async () => {
  site = await spawnSidecar({ users: ['root'], files: { 'root/a.txt': 'a' }, config: { admins: ['root'] } });
});

test('an admin code and a narrow app password work until `user sign-out`', async () => {
  const options = ['--user', 'root', '--scope', 'files', '--scope', 'received', '--read-only'];
  const { password, ...made } = await site.json('user', 'password', 'create', 'tv', ...options);
  expect(made).toMatchObject({ scopes: ['files', 'received'], readOnly: true });
  const { code, url } = await site.json('admin', 'code', 'root');
  const browser = pageClient(site);
  await browser.open(url);
  await browser.submit(url, { user: 'root', password: code });

  const headers = { authorization: basic('root', password) };
  const statuses = async () => [
    (await browser.send('admin')).status,
    (await fetch(`${site.url}/ocm/files/home/a.txt`, { headers })).status,
  ];
  expect(await statuses()).toEqual([200, 200]);
  expect(await site.json('user', 'sign-out', 'root', '--app-passwords')).toEqual({ sessions: 1, appPasswords: 1 });
  expect(await statuses()).toEqual([303, 401]);
});

test('an unknown scope names the known ones', async () => {
  const { stderr } = await site.command('user', 'password', 'create', 'x', '--user', 'root', '--scope', 'all');
  expect(stderr).toContain('files, received, manage');
});
