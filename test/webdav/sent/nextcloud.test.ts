import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { startSidecar } from '../../support/sidecar.ts';
import { entriesOf, send, share } from './recipient.ts';

/** The only answers that Nextcloud takes for success. */
const SUCCESS = { PROPFIND: 207, PROPPATCH: 207, GET: 200, PUT: 201, MKCOL: 201, MOVE: 201, DELETE: 204 };
const CONTENT = { '/a/b/c.txt': 'deep', '/d/m.txt': 'new', '/': 'single' };

test.each([27, 33])('the WebDAV requests recorded from Nextcloud %i get the answers that it needs', async (version) => {
  const { requests } = JSON.parse(
    readFileSync(new URL(`../../fixtures/nextcloud-${version}.json`, import.meta.url), 'utf8'),
  );
  const sidecar = await startSidecar({
    users: ['alice'],
    files: { 'alice/proj/a/b/c.txt': 'deep', 'alice/one.txt': 'single' },
  });
  const [folder, file] = [await share(sidecar, 'proj'), await share(sidecar, 'one.txt')];
  const existing = new Set(['/', '/a', '/a/b', '/a/b/c.txt']);
  const recorded = requests.filter(({ url }) => url.startsWith('/dav/'));
  expect(new Set(recorded.map(({ method }) => method))).toEqual(new Set(Object.keys(SUCCESS)));

  for (const { when, method, url, headers, body } of recorded) {
    const path = url.slice('/dav'.length);
    const to = headers.destination?.split('/dav')[1];
    const ours = {
      authorization: (when === 'single-file' ? file : folder).basic,
      ...(to && { destination: headers.destination.replace('/dav/', '/ocm/dav/') }),
    };
    const reply = await send(sidecar.port, method, `/ocm/dav${path}`, { ...headers, ...ours }, body || undefined);
    const absent = method === 'PROPFIND' && !existing.has(path);
    expect(reply.status, `${method} ${url}`).toBe(absent ? 404 : SUCCESS[method]);

    if (method === 'PUT' || method === 'MKCOL' || to) existing.add(to ?? path);
    if (method === 'DELETE' || method === 'MOVE') existing.delete(path);
    if (method === 'GET') expect(reply.text).toBe(CONTENT[path]);
    if (method === 'PROPPATCH') expect(reply.text.match(/HTTP\/1.1 \d+/g)).toEqual(['HTTP/1.1 200']);
    if (method !== 'PROPFIND' || absent) continue;
    const entries = entriesOf(reply.text);
    expect(entries[0].href.replace(/\/$/, '')).toBe(`/ocm/dav${path}`.replace(/\/$/, ''));
    expect(entries[0].isFolder).toBe(when !== 'single-file' && !path.endsWith('.txt'));
    for (const entry of entries) {
      expect(entry).toMatchObject({
        getetag: expect.stringMatching(/^".{1,38}"$/),
        getlastmodified: expect.stringMatching(/^\w{3}, \d\d \w{3} \d{4} [\d:]{8} GMT$/),
        'oc:permissions': expect.stringMatching(/^G/),
        'ocs:share-permissions': expect.stringMatching(/^\d+$/),
      });
    }
  }
});
