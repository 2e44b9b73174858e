import { existsSync } from 'node:fs';
import { join } from 'node:path';
import Fastify from 'fastify';
import { beforeAll, describe, expect, test } from 'vitest';
import { webRoutes } from '../../src/web/index.ts';
import { pageClient, signedIn } from '../support/page-client.ts';
import { passwordOf, startSidecar } from '../support/sidecar.ts';

const PUBLIC = /^\/ocm\/ui\/(sign-in|wayf|oidc\/(start|callback)|assets\/.*|\*|)$|^\/(ocm\/ui)?$/;
let site, alice, routes;

beforeAll(async () => {
  site = await startSidecar({ users: ['alice', 'root'], files: { 'alice/a.txt': 'a' }, config: { admins: ['root'] } });
  alice = await signedIn(site, 'alice');
  // Read from the router, so that a page added later is checked too. The web app has its own way in, and its own tests.
  routes = [];
  const server = Fastify().addHook('onRoute', ({ method, url }) => {
    if (method !== 'HEAD' && !url.startsWith('/ocm/ui/app/'))
      routes.push({ method, url: url.replace(':id', 'some-id') });
  });
  await server.register((scope) => webRoutes(scope, site.app)).ready();
  expect(routes.length).toBeGreaterThan(60);
});

function call(client, { method, url }, csrf) {
  if (method === 'PUT') return client.upload(url, 'x', { 'x-csrf-token': csrf });
  return client.send(url, { method, body: method === 'POST' ? new URLSearchParams({ csrf }) : undefined });
}

describe('every route', () => {
  test('but the public ones needs a sign-in', async () => {
    const anonymous = pageClient(site);
    await anonymous.open('sign-in');
    for (const route of routes.filter(({ url }) => !PUBLIC.test(url))) {
      const { location, html } = await call(anonymous, route, anonymous.csrf);
      expect(location ?? html, `${route.method} ${route.url}`).toMatch(/^\/ocm\/ui\/sign-in|"signed_out"/);
    }
  });

  test('that changes something refuses another sign-in’s token, and none', async () => {
    const root = await signedIn(site, 'root');
    for (const route of routes.filter(({ method }) => method !== 'GET')) {
      for (const token of [alice.csrf, '']) {
        const { status, html } = await call(root, route, token);
        expect([status, html.includes('This form is out of date')], route.url).toEqual([403, true]);
      }
    }
  });

  test('for operators refuses everyone else', async () => {
    const forOperators = routes.filter(({ url }) => url.startsWith('/ocm/ui/admin'));
    expect(forOperators).toHaveLength(7);
    for (const route of forOperators) {
      const { status, text } = await call(alice, route, alice.csrf);
      expect([status, text.includes('for the operators')], route.url).toEqual([403, true]);
    }
    expect((await alice.open('files')).html).not.toContain('/ocm/ui/admin');
  });

  test('refuses a NUL, which PostgreSQL would fail on', async () => {
    const root = await signedIn(site, 'root');
    for (const { method, url } of routes.filter((route) => route.url.includes('some-id'))) {
      expect((await call(root, { method, url: url.replace('some-id', 'a%00b') }, root.csrf)).status, url).toBe(400);
    }
    expect((await root.submit('contacts/invites', { label: 'a\0b' })).status).toBe(400);
  });

  test('has the strict policy, and answers an empty request without a fault', async () => {
    const root = await signedIn(site, 'root');
    for (const route of routes.filter(({ url }) => !url.endsWith('/sign-out'))) {
      const { status, headers } = await call(root, route, root.csrf);
      const policy = headers.get('content-security-policy');
      expect(status, `${route.method} ${route.url}`).toBeLessThan(500);
      if (headers.has('content-disposition')) expect(policy).toBe('sandbox allow-downloads');
      else expect(policy).toMatch(/^default-src 'none'; script-src 'self'; style-src 'self';.*frame-ancestors 'none'$/);
      expect(headers.get('x-content-type-options')).toBe('nosniff');
      expect(headers.get('cache-control')).toBe(route.url.includes('/assets/') ? 'no-cache' : 'no-store');
    }
  });
});

test.each(['cross-site', 'same-site'])('a %s form is refused even with the right token', async (from) => {
  const page = await alice.submit('files/delete?path=/a.txt', {}, { 'sec-fetch-site': from });
  expect(page.status).toBe(403);
  expect(existsSync(join(site.files, 'alice/a.txt'))).toBe(true);
});

describe('cookies', () => {
  async function cookiesOfSignIn(sidecar) {
    const client = pageClient(sidecar);
    const form = await client.send('sign-in');
    const body = new URLSearchParams({ csrf: client.csrf, user: 'alice', password: passwordOf('alice') });
    const done = await client.send('sign-in', { method: 'POST', body });
    return [form, done].flatMap(({ headers }) => headers.getSetCookie());
  }

  test('are HttpOnly, SameSite and kept to /ocm', async () => {
    const shape = expect.stringMatching(new RegExp(`^ocm${site.port}-[^;]+; Path=/ocm; HttpOnly; SameSite=Lax$`));
    expect(await cookiesOfSignIn(site)).toEqual([shape, shape]);
  });

  test('are Secure behind a proxy that ends TLS', async () => {
    const behindProxy = await startSidecar({ users: ['alice'], config: { publicUrl: 'https://files.example.org' } });
    const shape = expect.stringMatching(/^__Secure-ocm-[^;]+; Path=\/ocm; HttpOnly; Secure; SameSite=Lax$/);
    expect(await cookiesOfSignIn(behindProxy)).toEqual([shape, shape]);
  });

  test('cannot put words on a page', async () => {
    const client = await signedIn(site, 'alice');
    const name = `ocm${site.port}-notice`;
    const body = new URLSearchParams({ csrf: client.csrf, name: 'noticed' });
    await client.send('files/new-folder', { method: 'POST', body });
    expect([...client.cookies.keys()]).toContain(name);
    expect((await client.open('files')).html).toContain('class="notice good"');
    for (const value of ['notice%3ACall%20us', client.cookies.get(`ocm${site.port}-sign-in`)]) {
      client.cookies.set(name, value);
      expect((await client.open('files')).html).not.toMatch(/class="notice good"|Call us/);
    }
  });

  test('are worthless after signing out', async () => {
    const client = await signedIn(site, 'alice');
    const kept = [...client.cookies];
    expect((await client.submit('sign-out')).text).toContain('You are signed out');
    for (const [name, value] of kept) client.cookies.set(name, value);
    expect((await client.send('files')).location).toMatch(/^\/ocm\/ui\/sign-in/);
  });
});

describe('signing in', () => {
  test('keeps the name after a wrong password, and never the password', async () => {
    const client = pageClient(site);
    await client.open('sign-in');
    const page = await client.submit('sign-in', { user: '"><nobody', password: 'not-this-one' });
    expect([page.status, page.value('user'), page.headers.get('www-authenticate')]).toEqual([403, '"><nobody', null]);
    expect(page.html).not.toContain('not-this-one');
  });

  test('never leads to another site', async () => {
    for (const next of ['https://example.org/', '//example.org/ocm/ui/', '/ocm/ui/../dav/']) {
      expect((await alice.send(`sign-in?next=${encodeURIComponent(next)}`)).location).toBe('/ocm/ui/');
    }
  });
});

test('an unknown page, an oversized form and a JSON body each get a page that says so', async () => {
  expect(await alice.open('nowhere')).toMatchObject({ status: 404, text: expect.stringContaining('Go to my files') });
  expect(await alice.submit('contacts/accept', { invite: 'x'.repeat(70_000) })).toMatchObject({
    status: 413,
    text: expect.stringContaining('too large'),
  });
  const json = { method: 'POST', body: '{}', headers: { 'content-type': 'application/json' } };
  expect((await alice.send('sign-out', json)).status).toBe(415);
});

test('the style and the script come from the package, and are cached by their content', async () => {
  const urls = [...(await alice.open('files')).html.matchAll(/<(?:link|script)[^>]*(?:href|src)="([^"]+)"/g)];
  expect(urls).toHaveLength(3);
  for (const [, url] of urls) {
    expect(url).toMatch(/^\/ocm\/ui\/assets\//);
    expect((await pageClient(site).send(url)).headers.get('cache-control')).toContain('immutable');
  }
});
