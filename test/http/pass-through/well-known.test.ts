import { beforeEach, expect, test } from 'vitest';
import { OCM_RELATION } from '../../../src/http/well-known/links.ts';
import { MAX_ANSWER_BYTES } from '../../../src/http/well-known/store.ts';
import { sendRaw } from '../../support/raw-request.ts';
import { basic, startSidecar } from '../../support/sidecar.ts';
import { startRecordingStore } from './recording-store.ts';

const PUBLIC = 'https://files.example.org';
const LINK = { rel: OCM_RELATION, type: 'application/json', href: `${PUBLIC}/.well-known/ocm` };
const THEIRS = { rel: 'http://openid.net/specs/connect/1.0/issuer', href: 'https://login.example.org' };
const XRD = 'http://docs.oasis-open.org/ns/xri/xrd-1.0';

const store = await startRecordingStore();
const config = { publicUrl: PUBLIC, store: { url: `${store.origin}/dav/`, username: 'ocm', password: 'service' } };
const sidecar = await startSidecar({ users: ['alice'], config });
const get = (name, headers = {}) => sendRaw(sidecar.url, 'GET', `/.well-known/${name}`, headers);
const json = async (name, headers = {}) => JSON.parse((await get(name, headers)).text);

beforeEach(() => {
  store.reset();
  store.reply(404);
});

test('WebFinger answers alike for a user and for nobody', async () => {
  for (const subject of ['acct:alice@files.example.org', 'acct:nobody@FILES.example.org', `${PUBLIC}/`]) {
    const { headers, text } = await get(`webfinger?resource=${encodeURIComponent(subject)}`);
    expect(JSON.parse(text)).toEqual({ subject, links: [LINK] });
    expect(headers).toMatchObject({ 'content-type': 'application/jrd+json', 'access-control-allow-origin': '*' });
  }
});

test.each([
  ['', 400],
  ['?resource=alice', 400],
  ['?resource=acct:a@files.example.org&resource=acct:b@files.example.org', 400],
  ['?resource=acct:alice@elsewhere.example.org', 404],
])('webfinger%s is %i', async (query, status) => {
  expect((await get(`webfinger${query}`)).status).toBe(status);
});

test("our link is added to the store's, and `rel` filters both", async () => {
  store.reply(200, {}, JSON.stringify({ aliases: ['x'], links: [THEIRS] }));
  const finger = 'webfinger?resource=acct:alice@files.example.org';
  const merged = { aliases: ['x'], links: [THEIRS, LINK] };
  expect(await json(finger)).toEqual(merged);
  expect(await json('host-meta.json')).toEqual(merged);
  expect(await json('host-meta', { accept: 'application/json' })).toEqual(merged);
  expect((await json(`${finger}&rel=${THEIRS.rel}`)).links).toEqual([THEIRS]);
});

test("host-meta keeps the store's document", async () => {
  store.reply(200, {}, `<x:XRD xmlns:x="${XRD}"><x:Link rel="lrdd">é😀</x:Link></x:XRD><!-- </end> -->`);
  const link = `<Link xmlns="${XRD}" rel="${LINK.rel}" type="${LINK.type}" href="${LINK.href}"/>`;
  expect((await get('host-meta')).text).toBe(
    `<x:XRD xmlns:x="${XRD}"><x:Link rel="lrdd">é😀</x:Link>  ${link}\n</x:XRD><!-- </end> -->`,
  );
});

test.each([
  ['a page', () => store.reply(200, {}, '<html><p>lrdd</p></html>')],
  ['broken JSON', () => store.reply(200, {}, '{"links":"lrdd"}')],
  ['a DTD', () => store.reply(200, {}, `<!DOCTYPE XRD><XRD xmlns="${XRD}">lrdd</XRD>`)],
  ['too much', () => store.reply(200, {}, `<XRD xmlns="${XRD}">${'lrdd'.repeat(MAX_ANSWER_BYTES)}</XRD>`)],
  ['a challenge', () => store.reply(401)],
  ['nothing', () => Object.assign(store, { answer: (request) => request.socket.destroy() })],
])('when the store answers with %s, ours stands alone', async (_name, arrange) => {
  arrange();
  expect(await json('host-meta.json')).toEqual({ links: [LINK] });
  const { text } = await get('host-meta');
  expect([text.includes(LINK.href), text.includes('lrdd')]).toEqual([true, false]);
});

test("any other path is the store's answer to a stranger, or 404", async () => {
  expect((await get('security.txt')).status).toBe(404);
  store.reply(200, { 'content-type': 'text/plain', 'set-cookie': 'a=1' }, 'Contact: x');
  const { text, headers } = await get('security.txt', { authorization: basic('alice') });
  expect([text, headers['set-cookie'], headers['content-security-policy']]).toEqual([
    'Contact: x',
    undefined,
    'sandbox allow-downloads',
  ]);
  expect(store.requests.map(({ headers }) => headers.authorization)).toEqual([undefined, undefined]);

  store.reply(301, { location: `${store.origin}/dav/` });
  const moved = await sendRaw(
    sidecar.url,
    'PROPFIND',
    '/.well-known/caldav',
    { 'content-type': 'text/xml' },
    '<propfind/>',
  );
  expect([moved.status, moved.headers.location]).toEqual([301, `${PUBLIC}/dav/`]);
});

test.each(['../admin', '%2e%2e/admin', '..%2fadmin', 'ocm/x', '/ocm', 'OCM'])(
  '%s never reaches the store',
  async (name) => {
    expect([400, 404]).toContain((await get(name)).status);
    expect((await sendRaw(sidecar.url, 'PUT', '/.well-known/x')).status).toBe(404);
    expect(store.requests).toEqual([]);
  },
);
