import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { ROOT } from '../../../src/dav/path.ts';
import { MAX_XML_BODY_BYTES } from '../../../src/dav/request-body.ts';
import { isWritable } from '../../../src/files/permissions.ts';
import { startSidecar } from '../../support/sidecar.ts';
import { entriesOf, LOCKINFO, PEER_PROPFIND, send, share } from './recipient.ts';

let sidecar = null;
let dav = null;
const onDisk = (path) => join(sidecar.files, 'alice', path);
const patch = (properties) => `<propertyupdate xmlns="DAV:"><set><prop>${properties}</prop></set></propertyupdate>`;

beforeAll(async () => {
  const paths = [
    'proj/a.txt',
    'proj/sub/b.txt',
    'proj/.htaccess',
    'proj/.DAV/db',
    'report.txt',
    'other.txt',
    'swapped.txt',
  ];
  const nested = ['gone/in/x', 'moved/x', 'replaced/x', 'spare/x', 'saved.txt', 'saved.tmp'].map(
    (path) => `outer/${path}`,
  );
  const files = Object.fromEntries([...paths, ...nested].map((path) => [`alice/${path}`, path]));
  sidecar = await startSidecar({ users: ['alice'], files });
  dav = await share(sidecar, 'proj');
});

describe('the credential picks the share', () => {
  test('at each root, with hrefs under the one that was asked for', async () => {
    for (const root of ['/ocm/dav', '/public.php/webdav', dav.root]) {
      for (const authorization of [dav.basic, `Bearer ${dav.secret}`]) {
        const { text } = await send(sidecar.port, 'PROPFIND', root, { authorization, depth: '1' });
        expect(
          entriesOf(text)
            .map(({ href }) => href)
            .sort(),
        ).toEqual([`${root}/`, `${root}/a.txt`, `${root}/sub/`]);
      }
    }
  });

  test("another share's key opens nothing", async () => {
    const other = await share(sidecar, 'outer');
    expect((await send(sidecar.port, 'GET', `${other.root}/saved.txt`, { authorization: dav.basic })).status).toBe(404);
  });

  test('none, a wrong one and a revoked one are 401 with a Basic challenge', async () => {
    const revoked = await share(sidecar, 'proj');
    expect(await revoked.read('/a.txt')).toBe('proj/a.txt');
    await sidecar.app.sharing.sent.revoke(revoked.id, undefined);
    for (const headers of [{}, { authorization: 'Bearer wrong' }, { authorization: revoked.basic }]) {
      const reply = await send(sidecar.port, 'GET', `${revoked.root}/a.txt`, headers);
      expect([reply.status, reply.headers['www-authenticate']]).toEqual([401, expect.stringContaining('Basic realm=')]);
    }
  });
});

describe('a folder share', () => {
  test.each(['/../other.txt', '/%2e%2e/other.txt', '/..%2fother.txt', '/..%5cother.txt', '/a.txt%00', '/sub/#x'])(
    'refuses the path %s',
    async (path) => expect([await dav.status('GET', path), await dav.status('DELETE', path)]).toEqual([400, 400]),
  );

  test.each(['/.htaccess', '/.HTACCESS', '/%2ehtaccess', '/.DAV/db', '/.dav./db', '/sub/.ocm-upload-1'])(
    'hides and refuses %s',
    async (path) => {
      expect([await dav.status('GET', path), await dav.status('PROPFIND', path, { depth: '0' })]).toEqual([404, 404]);
      const writes = [
        dav.put(path, 'x'),
        dav.status('MKCOL', path),
        dav.status('DELETE', path),
        dav.transfer('COPY', path, '/x'),
      ];
      expect(await Promise.all(writes)).toEqual([403, 403, 403, 403]);
    },
  );

  test('keeps its root', async () => {
    for (const root of ['', '/', '/./', '//']) {
      const attempts = [
        dav.status('DELETE', root),
        dav.transfer('MOVE', root, '/x'),
        dav.transfer('COPY', '/sub', root),
      ];
      expect(await Promise.all(attempts)).toEqual([403, 403, 403]);
    }
  });

  test('tells its permissions in all three ways, on every entry', async () => {
    const rights = async (client, body) =>
      (await client.list('/', body))
        .map((each) => `${each['oc:permissions']} ${each['ocs:share-permissions']} ${each['ocm:share-permissions']}`)
        .sort();
    const reader = await share(sidecar, 'proj', { write: false });
    const ocis = '<d:propfind xmlns:d="DAV:"><allprop/></d:propfind>';
    const ownCloud = '<d:propfind xmlns:d="DAV:"><d:prop/></d:propfind>';
    for (const body of [PEER_PROPFIND, ocis, ownCloud]) {
      expect(await rights(reader, body)).toEqual(Array(3).fill('G 1 ["read"]'));
      expect(await rights(dav, body)).toEqual(
        ['GDNVCK 15', 'GDNVCK 15', 'GDNVW 11'].map((told) => `${told} ["read","write"]`),
      );
    }
    expect((await reader.ask('OPTIONS')).headers).toMatchObject({ dav: '1', allow: 'OPTIONS, PROPFIND, GET, HEAD' });
    expect((await dav.ask('OPTIONS')).headers).toMatchObject({ dav: '1, 2', allow: expect.stringContaining('LOCK') });
  });

  test('answers a PROPPATCH of lastmodified itself, and sets no property that a server acts on', async () => {
    const touched = await dav.ask('PROPPATCH', '/a.txt', {}, patch('<lastmodified>1700000000</lastmodified>'));
    expect([touched.status, entriesOf(touched.text)]).toMatchObject([207, [{ lastmodified: '' }]]);
    const tag = '<tag xmlns="urn:x">red</tag>';
    const refused = await dav.ask(
      'PROPPATCH',
      '/a.txt',
      {},
      patch(`${tag}<executable xmlns="http://apache.org/dav/props/">T</executable>`),
    );
    expect(refused.text.match(/HTTP\/1.1 \d+/g)).toEqual(['HTTP/1.1 424', 'HTTP/1.1 403']);
    expect(await dav.stat('/a.txt', '')).not.toHaveProperty(['{urn:x}tag']);
    await dav.ask('PROPPATCH', '/a.txt', {}, patch(tag));
    expect(await dav.stat('/a.txt', '')).toHaveProperty(['{urn:x}tag'], 'red');
  });

  test('refuses XML that is broken, has a DTD or is too large', async () => {
    for (const method of ['PROPFIND', 'PROPPATCH', 'LOCK']) {
      const ask = (body) => dav.status(method, '/a.txt', { depth: '0' }, body);
      expect([await ask('<a><b></a>'), await ask('<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>')]).toEqual([400, 400]);
      expect(await ask(' '.repeat(MAX_XML_BODY_BYTES + 1))).toBe(413);
    }
  });

  test('refuses a short body that would be written out as a huge one', async () => {
    const names = (start) => Array.from({ length: 256 }, (_, index) => `<x:${start}${index}/>`).join('');
    const long = `xmlns:x="urn:${'n'.repeat(20_000)}"`;
    const bodies = [
      ['PROPFIND', `<propfind xmlns="DAV:" ${long}><prop>${names('p')}</prop></propfind>`],
      ['PROPFIND', `<propfind xmlns="DAV:" xmlns:x="urn:x"><prop>${names('p'.repeat(900))}</prop></propfind>`],
      ['PROPPATCH', patch(`<x:tag ${long}>${names('p')}</x:tag>`)],
      ['LOCK', LOCKINFO.replace('bob', `<x:who ${long}>${names('p')}</x:who>`)],
    ];
    for (const [method, body] of bodies) {
      expect(await dav.ask(method, '/a.txt', { depth: '0' }, body)).toMatchObject({
        status: 400,
        text: expect.stringContaining('longer than'),
      });
    }
    const most = `<propfind xmlns="DAV:" xmlns:x="urn:x"><prop>${names('p')}</prop></propfind>`;
    expect(await dav.status('PROPFIND', '/a.txt', { depth: '0' }, most)).toBe(207);
  });

  test('answers 409 to an UNLOCK with a token that holds nothing', async () => {
    expect(await dav.status('UNLOCK', '/a.txt', { 'lock-token': '<urn:x>' })).toBe(409);
  });

  test('replaces a folder for the holder of a lock on the source, on the destination, or above both', async () => {
    for (const locked of ['/from', '/to', '']) {
      const top = `/lock${locked.slice(1)}`;
      for (const path of ['', '/from', '/to', '/from/new', '/to/old']) await dav.status('MKCOL', top + path);
      const token = (await dav.ask('LOCK', top + locked, {}, LOCKINFO)).headers['lock-token'];
      const tag = locked === '/to' ? `<${dav.root}${top}/to/> ` : '';
      expect(await dav.transfer('MOVE', `${top}/from`, `${top}/to`, { if: `${tag}(${token})` }), locked).toBe(204);
      const left = readdirSync(onDisk(`proj${top}`), { recursive: true });
      expect(left.sort()).toEqual(['to', 'to/new']);
    }
  });

  test("puts a peer's writes in the audit log", async () => {
    await dav.put('/sub/new.txt', 'x');
    await dav.transfer('MOVE', '/sub/new.txt', '/sub/newer.txt');
    const written = sidecar.logs.filter((line) => line.share === dav.id && line.path === '/sub/new.txt');
    expect(written).toMatchObject([
      { method: 'PUT', user: 'alice', peer: expect.stringContaining('127.0.0.1:') },
      { method: 'MOVE', destination: '/sub/newer.txt' },
    ]);
  });
});

describe('a single-file share', () => {
  test('is the file at the root, with a slash, and by its name', async () => {
    const file = await share(sidecar, 'report.txt');
    for (const path of ['', '/', '/report.txt']) {
      expect(await file.put(path, `via ${path}`)).toBe(204);
      expect(await file.read(path)).toBe(`via ${path}`);
      expect(await file.list(path)).toMatchObject([
        { href: file.root + path, resourcetype: '', 'oc:permissions': 'GW' },
      ]);
      expect([await file.status('DELETE', path), await file.transfer('MOVE', path, '/x.txt')]).toEqual([403, 403]);
    }
    expect([await file.status('GET', '/other.txt'), await file.put('/other.txt', 'x')]).toEqual([404, 404]);
    expect(await file.transfer('COPY', '/', '/other.txt')).toBe(403);
    expect(readFileSync(onDisk('other.txt'), 'utf8')).toBe('other.txt');
  });

  test('does not open a folder that takes its name', async () => {
    const file = await share(sidecar, 'swapped.txt');
    rmSync(onDisk('swapped.txt'));
    mkdirSync(onDisk('swapped.txt/private'), { recursive: true });
    expect([await file.status('PROPFIND', '/', { depth: '1' }), await file.status('GET')]).toEqual([503, 503]);
  });
});

test('a share follows its root, and ends when that is deleted or replaced, through another share', async () => {
  const outer = await share(sidecar, 'outer');
  const inner = [];
  for (const path of ['gone/in', 'moved', 'replaced', 'spare', 'saved.txt'])
    inner.push(await share(sidecar, `outer/${path}`));
  await outer.status('DELETE', '/gone');
  await outer.transfer('MOVE', '/moved', '/elsewhere');
  await outer.transfer('COPY', '/spare', '/replaced');
  await outer.transfer('MOVE', '/saved.tmp', '/saved.txt');
  await outer.status('MKCOL', '/moved');
  const statuses = await Promise.all(inner.map((client) => client.status('PROPFIND', '/', { depth: '0' })));
  expect(statuses).toEqual([401, 207, 401, 207, 207]);
});

test('a share turns read-only with its owner, or with the store', async () => {
  sidecar.reload({ users: { alice: { readOnly: true } } });
  expect(await dav.put('/late.txt', 'x')).toBe(403);
  await sidecar.restart({ users: { alice: { readOnly: false } }, store: { readOnly: true } });
  expect([await dav.put('/late.txt', 'x'), (await dav.stat())['oc:permissions']]).toEqual([403, 'G']);
  expect([existsSync(onDisk('proj/late.txt')), isWritable(await sidecar.app.files.home('alice').stat(ROOT))]).toEqual([
    false,
    false,
  ]);
});
