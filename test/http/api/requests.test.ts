import { rmSync } from 'node:fs';
import { join } from 'node:path';
import Fastify from 'fastify';
import { beforeAll, expect, test } from 'vitest';
import { ROUTES } from '../../../src/http/api/routes.ts';
import { basic, startSidecar } from '../../support/sidecar.ts';
import { call, must, sshPublicKey } from './client.ts';

const ALICE = basic('alice');
let here;
let there;
let share;

beforeAll(async () => {
  const files = { 'alice/proj/a.txt': 'a', 'alice/other/': '', 'root/own/': '' };
  here = await startSidecar({ users: ['alice', 'root'], files, config: { admins: ['root'] } });
  there = await startSidecar({ users: ['bob'] });
  const fields = { path: 'proj', shareWith: `bob@${there.host}`, expiresAt: '2099-01-01T01:00:00+01:00' };
  share = await must(here, ALICE, 'POST', '/shares', fields);
});

test('times are ISO both ways, and replies are never cached', async () => {
  const { body, headers } = await call(here, ALICE, 'GET', `/shares/${share.id}`);
  expect(body).toMatchObject({ path: '/proj', state: 'sent', expiresAt: '2099-01-01T00:00:00.000Z' });
  expect(headers.get('cache-control')).toBe('no-store');
});

test.each([
  [{ shareWith: 'bob@HOST' }, 'path'],
  [{ path: 7, shareWith: 'bob@HOST' }, 'path'],
  [{ path: '../root/own', shareWith: 'bob@HOST' }, 'path'],
  [{ path: 'other', shareWith: ' ' }, 'shareWith'],
  [{ path: 'other', shareWith: 'bob@HOST', write: 'false' }, 'write'],
  [{ path: 'other', shareWith: 'bob@HOST', writable: true }, 'writable'],
  [{ path: 'other', shareWith: 'bob@HOST', user: 'root' }, 'user'],
  [{ path: 'other', shareWith: 'bob@HOST', expiresAt: 'Friday' }, 'expiresAt'],
  [{ path: 'other', shareWith: 'bob@HOST', protocols: ['ftp'] }, 'protocols.0'],
  [[], 'body'],
  [null, 'body'],
])('%j gets a 400 that names %s, and changes nothing', async (fields, name) => {
  const { status, body } = await call(
    here,
    ALICE,
    'POST',
    '/shares',
    JSON.stringify(fields).replace('HOST', there.host),
  );
  expect([status, body.validationErrors?.[0].name]).toEqual([400, name]);
  expect(await must(here, ALICE, 'GET', '/shares')).toHaveLength(1);
});

test.each([
  ['broken JSON', 'POST', '/invites', '{"label":', 400],
  ['a body over the limit', 'POST', '/invites', { label: 'x'.repeat(70_000) }, 413],
  ['a change of nothing', 'PATCH', '/shares/x', {}, 400],
  ['a misspelt filter', 'GET', '/shares?usr=root', undefined, 400],
  ['two users', 'GET', '/shares?user=alice&user=root', undefined, 400],
  ['too large a page', 'GET', '/shares?limit=1001', undefined, 400],
  ['a NUL in an id', 'GET', '/shares/a%00b', undefined, 400],
  ['a NUL in a filter', 'GET', '/outbox?peer=a%00b', undefined, 400],
  ['a NUL in a label', 'POST', '/invites', { label: 'a\0b' }, 400],
])('%s is refused', async (_, method, path, body, status) => {
  expect((await call(here, ALICE, method, path, body)).status).toBe(status);
});

test.each(['text/plain', 'application/x-www-form-urlencoded', 'multipart/form-data; boundary=x'])(
  'what a form can send, %s, is refused also without the headers of newer browsers',
  async (type) => {
    expect((await call(here, ALICE, 'POST', '/invites', '{}', { 'content-type': type })).status).toBe(415);
    expect(await must(here, ALICE, 'GET', '/invites')).toEqual([]);
  },
);

test('a page on our own origin, such as an uploaded one, is refused too; the address bar is not', async () => {
  const from = async (site) =>
    (await call(here, ALICE, 'GET', '/shares', undefined, { 'sec-fetch-site': site })).status;
  expect([await from('same-origin'), await from('same-site'), await from('none')]).toEqual([403, 403, 200]);
});

test("a wrong password, and another sidecar's operator, get 401", async () => {
  expect((await call(here, basic('alice', 'wrong'), 'GET', '/shares')).status).toBe(401);
  expect((await call(here, there.operator, 'GET', '/shares')).status).toBe(401);
});

test('the operator sees everybody, must say for whom to act, and is told of a misspelt user', async () => {
  expect(await must(here, here.operator, 'GET', '/shares')).toMatchObject([{ id: share.id }]);
  expect(await must(here, here.operator, 'GET', '/shares?user=root')).toEqual([]);
  expect((await call(here, here.operator, 'GET', '/inbox')).body.code).toBe('user_required');
  expect((await call(here, here.operator, 'GET', '/shares?user=alcie')).status).toBe(404);
  expect((await call(here, here.operator, 'DELETE', '/users/alcie')).status).toBe(404);
});

test("an admin can drop neither their own second factor nor an app password's limits", async () => {
  for (const path of ['/users/root', '/users/root/mfa', '/users/root/oidc']) {
    expect((await call(here, basic('root'), 'DELETE', path)).body.code).toBe('own_account');
  }
  const { password } = await must(here, basic('root'), 'POST', '/app-passwords', { label: 'script' });
  await must(here, `Bearer ${password}`, 'GET', '/shares?user=alice');
  for (const [path, fields] of [
    ['/app-passwords?user=alice', { label: 'x' }],
    ['/ssh-keys?user=alice', { publicKey: sshPublicKey() }],
  ]) {
    expect((await call(here, `Bearer ${password}`, 'POST', path, fields)).body.code, path).toBe('sign_in_required');
  }
});

test('what an admin does for another user is audited under their own name', async () => {
  await must(here, basic('root'), 'PATCH', `/shares/${share.id}`, { write: true });
  expect(here.logs).toContainEqual(
    expect.objectContaining({
      event: 'admin.acted',
      admin: 'root',
      operation: 'updateShare',
      target: { id: share.id },
    }),
  );
});

test('the OpenAPI document has every route, and a validator finds real replies to match it', async () => {
  const document = await must(here, undefined, 'GET', '/openapi.json');
  const operations = Object.values(document.paths).flatMap((path) => Object.values(path));
  expect(new Set(operations.map(({ operationId }) => operationId)).size).toBe(ROUTES.length);
  expect(document.paths['/shares'].post.requestBody.content['application/json'].schema.required).toEqual([
    'path',
    'shareWith',
  ]);

  const customOptions = { removeAdditional: false, coerceTypes: false, strict: false };
  const replies = [
    [document.paths['/shares'].get.responses[200], await must(here, ALICE, 'GET', '/shares')],
    [document.paths['/inbox'].get.responses[200], await must(there, basic('bob'), 'GET', '/inbox')],
    [
      document.paths['/peers/{host}'].get.responses[200],
      await must(here, here.operator, 'GET', `/peers/${there.host}`),
    ],
    [document.paths['/shares'].post.responses.default, (await call(here, ALICE, 'POST', '/shares', {})).body],
  ];
  for (const [response, payload] of replies) {
    const body = { ...response.content['application/json'].schema, components: document.components };
    const validator = Fastify({ ajv: { customOptions } }).post('/', { schema: { body } }, async () => 'valid');
    expect((await validator.inject({ method: 'POST', url: '/', payload })).body).toBe('valid');
    expect((await validator.inject({ method: 'POST', url: '/', payload: [{}] })).statusCode).toBe(400);
  }
});

test('pages of shares follow each other', async () => {
  const second = await must(here, ALICE, 'POST', '/shares', { path: 'other', shareWith: `bob@${there.host}` });
  const page = async (offset) =>
    (await must(here, ALICE, 'GET', `/shares?limit=1&offset=${offset}`)).map(({ id }) => id);
  expect([await page(0), await page(1), await page(2)]).toEqual([[second.id], [share.id], []]);
});

test('a user whom the store no longer knows can still be removed', async () => {
  const site = await startSidecar({ files: { 'carol/proj/': '' } });
  await must(site, site.operator, 'POST', '/shares?user=carol', { path: 'proj', shareWith: `bob@${there.host}` });
  rmSync(join(site.files, 'carol'), { recursive: true });
  await site.restart();
  expect((await call(site, site.operator, 'GET', '/inbox?user=carol')).status).toBe(404);
  expect(await must(site, site.operator, 'DELETE', '/users/carol')).toMatchObject({ revoked: 1, peers: [there.host] });
});

test('a user who was taken off the list can be removed, so the next to have the name inherits no credential', async () => {
  const site = await startSidecar({ users: ['dora'] });
  const { password } = await must(site, basic('dora'), 'POST', '/app-passwords', { label: 'phone' });
  delete site.input.users.dora;
  site.reload({});
  await must(site, site.operator, 'DELETE', '/users/dora');
  site.reload({ users: { dora: { password: 'of another Dora' } } });
  expect((await call(site, basic('dora', password), 'GET', '/inbox')).status).toBe(401);
});
