import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { parse } from 'content-disposition';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { startFakePeer } from '../support/fake-peer.ts';
import { signedIn } from '../support/page-client.ts';
import { startSidecar } from '../support/sidecar.ts';

const HOSTILE = '"><img src=x onerror=alert(1)>; é\u202Efdp.html';
const at = (path, action = '') => `files${action}?path=${encodeURIComponent(path)}`;
let site, alice;
const onDisk = (path) => join(site.files, 'alice', path);

beforeAll(async () => {
  const files = {
    [`alice/${HOSTILE}`]: '<script>alert(1)</script>',
    'alice/a.txt': 'a',
    'alice/b.txt': 'b',
    'alice/digits': '0123456789',
    'alice/fake.png': '<script>alert(1)</script>',
    'alice/binary': Buffer.from([0xff, 0xfe, 1]),
    'alice/long.txt': `a${'é'.repeat(200_000)}END`,
    'alice/folder/': '',
    'carol/secret.txt': 'of carol',
  };
  site = await startSidecar({ users: ['alice', 'carol'], files, config: { users: { carol: { readOnly: true } } } });
  alice = await signedIn(site, 'alice');
});

describe('a hostile name', () => {
  test.each([
    at('/'),
    at(HOSTILE),
    at(HOSTILE, '/rename'),
    at(HOSTILE, '/delete'),
    `share?path=${encodeURIComponent(HOSTILE)}`,
  ])('stays text in %s', async (path) => {
    const { html, text } = await alice.open(path);
    expect(text).toContain('"><img src=x onerror=alert(1)>');
    expect(html).not.toMatch(/<img src=x|<script>|\u202E/);
  });

  test('stays one parameter of Content-Disposition, on a download that cannot run', async () => {
    const { headers, html } = await alice.open(at(HOSTILE, '/download'));
    expect(html).toBe('<script>alert(1)</script>');
    expect(parse(headers.get('content-disposition'))).toMatchObject({
      type: 'attachment',
      parameters: { filename: HOSTILE.replace('\u202E', '_') },
    });
    expect(Object.fromEntries(headers)).toMatchObject({
      'content-type': 'application/octet-stream',
      'content-security-policy': 'sandbox allow-downloads',
      'x-content-type-options': 'nosniff',
    });
  });
});

describe('a download', () => {
  const download = (headers = {}, path = 'digits') => alice.send(at(path, '/download'), { headers });

  test.each([
    ['bytes=4-', 206, 'bytes 4-9/10', '456789'],
    ['bytes=0-0', 206, 'bytes 0-0/10', '0'],
    ['bytes=2-4', 206, 'bytes 2-4/10', '234'],
    ['bytes=8-99', 206, 'bytes 8-9/10', '89'],
    ['bytes=-3', 206, 'bytes 7-9/10', '789'],
    ['bytes=10-', 416, 'bytes */10', expect.stringContaining('outside the file')],
    ['bytes=5-2', 200, null, '0123456789'],
    ['bytes=0-1,4-5', 200, null, '0123456789'],
    ['bytes=-', 200, null, '0123456789'],
  ])('of %s is answered with %i', async (range, ...expected) => {
    const { status, headers, html } = await download({ range });
    expect([status, headers.get('content-range'), html]).toEqual(expected);
  });

  test('of a range that spans many chunks ends where it should', async () => {
    expect((await download({ range: 'bytes=100001-400001' }, 'long.txt')).html).toBe(`${'é'.repeat(150_000)}E`);
  });

  test('resumes only while the file is the same', async () => {
    const { headers } = await download();
    expect(headers.get('accept-ranges')).toBe('bytes');
    const resume = (name) => download({ range: 'bytes=7-', 'if-range': headers.get(name) });
    expect([(await resume('etag')).html, (await resume('last-modified')).html]).toEqual(['789', '789']);
    writeFileSync(onDisk('digits'), 'another content');
    expect(await resume('etag')).toMatchObject({ status: 200, html: 'another content' });
  });
});

test('previews: an image by its name alone, the start of a long text, and nothing of a binary file', async () => {
  const { headers } = await alice.open(at('fake.png', '/image'));
  expect([headers.get('content-type'), headers.get('content-security-policy')]).toEqual([
    'image/png',
    'sandbox allow-downloads',
  ]);
  expect((await alice.open(at(HOSTILE, '/image'))).status).toBe(415);
  const { text } = await alice.open(at('long.txt'));
  expect([text.includes('aééé'), text.includes('END'), text.includes('Only the first 256 KiB')]).toEqual([
    true,
    false,
    true,
  ]);
  expect((await alice.open(at('binary'))).text).toContain('No preview');
});

test.each(['../carol/secret.txt', 'folder/../../carol/secret.txt', '..\\carol\\secret.txt'])(
  '%s is refused',
  async (path) => {
    const replies = [
      await alice.open(at(path)),
      await alice.open(at(path, '/download')),
      await alice.submit(at(path, '/delete')),
      await alice.submit(at('a.txt', '/rename'), { name: path }),
      await alice.upload(`files/upload?overwrite=true&name=${encodeURIComponent(path)}`, 'x'),
    ];
    expect(replies.map(({ status }) => status)).toEqual([400, 400, 400, 400, 400]);
    expect(readFileSync(join(site.files, 'carol/secret.txt'), 'utf8')).toBe('of carol');
  },
);

describe('changes', () => {
  test('a name that is taken is refused, kept in the form, and overwrites nothing', async () => {
    const renamed = await alice.submit(at('a.txt', '/rename'), { name: 'b.txt' });
    expect([renamed.status, renamed.value('name')]).toEqual([409, 'b.txt']);
    expect((await alice.submit(at('/', '/new-folder'), { name: 'folder' })).text).toContain('“folder” already exists');
    expect(JSON.parse((await alice.upload('files/upload?name=b.txt', Buffer.alloc(3_000_000))).html).code).toBe(
      'already_exists',
    );
    expect(readFileSync(onDisk('b.txt'), 'utf8')).toBe('b');
  });

  test("an upload keeps its file's time", async () => {
    await alice.upload('files/upload?name=dated', 'x', { 'x-oc-mtime': '1000000000' });
    expect(await site.app.files.home('alice').stat(['dated'])).toMatchObject({ modified: 1e12 });
  });

  test('an empty file can be uploaded', async () => {
    expect((await alice.upload('files/upload?name=empty', '')).status).toBe(204);
    expect((await alice.open(at('empty'))).text).toContain('This file is empty');
  });

  test('an upload of another type than ours stores nothing', async () => {
    const reply = await alice.upload('files/upload?name=b.txt&overwrite=true', 'a=b', {
      'content-type': 'application/x-www-form-urlencoded',
    });
    expect([reply.status, readFileSync(onDisk('b.txt'), 'utf8')]).toEqual([415, 'b']);
  });

  test('an upload that breaks off leaves the old file', async () => {
    const headers = {
      cookie: alice.cookie(),
      'x-csrf-token': alice.csrf,
      'content-type': 'application/octet-stream',
      'content-length': 1000,
      expect: '100-continue',
    };
    const uploads = () => site.logs.filter(({ msg }) => msg.startsWith('PUT ')).length;
    const before = uploads();
    const upload = request(`${site.url}/ocm/ui/files/upload?name=b.txt&overwrite=true`, { method: 'PUT', headers });
    await once(
      upload.on('error', () => {}),
      'continue',
    );
    upload.write('half', () => upload.destroy());
    await vi.waitFor(() => expect(uploads()).toBe(before + 1), 10_000);
    expect((await alice.open(at('b.txt', '/download'))).html).toBe('b');
  });

  test('the home itself cannot be deleted or renamed', async () => {
    expect((await alice.submit(at('/', '/delete'))).status).toBe(403);
    expect((await alice.submit(at('/', '/rename'), { name: 'other' })).status).toBe(403);
    expect(existsSync(onDisk('a.txt'))).toBe(true);
  });

  test('a read-only user is offered none, and can make none', async () => {
    const carol = await signedIn(site, 'carol');
    expect((await carol.open('files')).html).not.toMatch(/data-upload|\/delete|\/rename/);
    expect((await carol.upload('files/upload?name=new', 'x')).status).toBe(403);
    expect((await carol.submit(at('secret.txt', '/delete'))).status).toBe(403);
    expect(readdirSync(join(site.files, 'carol'))).toEqual(['secret.txt']);
  });

  test('deleting a shared folder ends its share, as the page warns', async () => {
    const peer = await startFakePeer();
    await alice.submit('share?path=/folder', { recipient: `ann@${peer.host}`, webdav: 'on' });
    expect((await alice.open(at('folder', '/delete'))).text).toMatch(
      /lose access, as their shares end:ann@\S+, who has “folder”/,
    );
    await alice.submit(at('folder', '/delete'));
    expect(await site.app.sharing.sent.list({ user: 'alice' })).toMatchObject([{ state: 'revoked' }]);
  });
});

test('a folder of 10,000 entries comes in pages, sorted and searchable', async () => {
  const peer = await startFakePeer({ product: 'plain' });
  peer.on('PROPFIND /*', ({ path, headers }) => {
    const entry = (name, properties) =>
      `<response><href>${path.replace(/\/$/, '')}/${name}</href><propstat><prop>${properties}</prop><status>HTTP/1.1 200 OK</status></propstat></response>`;
    const files = Array.from({ length: headers.depth === '1' ? 10_000 : 0 }, (_, index) =>
      entry(`scan-${(index * 7919) % 10_000}.dat`, `<resourcetype/><getcontentlength>${index}</getcontentlength>`),
    );
    const body = `<multistatus xmlns="DAV:">${entry('', '<resourcetype><collection/></resourcetype>')}${files.join('')}</multistatus>`;
    return { status: 207, body };
  });
  await peer.post(`${site.url}/ocm/shares`, peer.share(`alice@${site.host}`));
  const [{ id }] = await site.app.sharing.inbox.list({ user: 'alice', groups: [] });
  await alice.submit(`inbox/${id}/accept`);
  const names = async (query) => (await alice.open(`inbox/${id}/files?${query}`)).text.match(/scan-\d+\.dat/g);

  expect((await alice.open(`inbox/${id}/files`)).text).toMatch(/10,000 items.*Page 1 of 50/);
  expect(await names('page=2')).toEqual(Array.from({ length: 200 }, (_, index) => `scan-${200 + index}.dat`));
  expect((await names('page=999')).at(-1)).toBe('scan-9999.dat');
  expect(await names('search=SCAN-4321')).toEqual(['scan-4321.dat']);
  expect((await names('sort=size'))[0]).toBe(`scan-${(9999 * 7919) % 10_000}.dat`);
});

test('a download that the peer breaks off never looks whole, and one that the browser leaves is cancelled', async () => {
  const peer = await startFakePeer({ product: 'plain' });
  peer.on('PROPFIND /*', ({ path }) => ({
    status: 207,
    body: `<multistatus xmlns="DAV:"><response><href>${path}</href><propstat><prop><resourcetype/></prop><status>HTTP/1.1 200 OK</status></propstat></response></multistatus>`,
  }));
  const sending = [];
  peer.on('GET /dav/*', (_request, response) => {
    sending.push(response);
    response.write('the start');
  });
  await peer.post(`${site.url}/ocm/shares`, peer.share(`alice@${site.host}`, { resourceType: 'file' }));
  const { id } = (await site.app.sharing.inbox.list({ user: 'alice', groups: [] })).find(
    ({ peer: host }) => host === peer.host,
  );
  await alice.submit(`inbox/${id}/accept`);
  const download = (method) =>
    fetch(`${site.url}/ocm/ui/inbox/${id}/files/download`, { method, headers: { cookie: alice.cookie() } });

  const broken = await download('GET');
  sending[0].destroy();
  await expect(broken.text()).rejects.toThrow('terminated');
  await (await download('GET')).body.cancel();
  expect((await download('HEAD')).status).toBe(200);
  await vi.waitFor(() => expect(sending.map(({ destroyed }) => destroyed)).toEqual([true, true, true]), 10_000);
});

test('a user without a home is told so', async () => {
  const carol = await signedIn(site, 'carol');
  rmSync(join(site.files, 'carol'), { recursive: true });
  expect((await carol.open('files')).text).toContain('You have no folder on this server');
});
