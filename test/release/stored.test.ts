// Release 0.1.0 wrote this backup, and its embedded store this folder. test/db/fixtures.test.ts opens its database.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { SaxesParser } from 'saxes';
import { beforeAll, describe, expect, it } from 'vitest';
import { scratchFolder } from '../support/cleanup.ts';
import { basic } from '../support/site.ts';
import { spawnSidecar } from '../support/spawn.ts';

const FIXTURE = fileURLToPath(new URL('../fixtures/database-6', import.meta.url));
const { publicUrl, secrets, view } = JSON.parse(readFileSync(join(FIXTURE, 'expected.json'), 'utf8'));
const COLOUR = '{urn:example:tags}colour';

let site;
beforeAll(async () => {
  const directory = scratchFolder();
  cpSync(join(FIXTURE, 'store'), directory, { recursive: true });
  // The fixture's peers are long gone, and others may have their ports.
  const config = { publicUrl, store: { directory }, peers: { privateNetworks: [] } };
  site = await spawnSidecar({ users: ['alice', 'carol'], config, started: false });
  await site.json('restore', join(FIXTURE, 'backup.db'));
  await site.start();
  await site.json('share', 'confirm', '--all');
});

const asAlice = (method, path, headers = {}) =>
  fetch(`${site.url}/dav/alice/${encodeURI(path)}`, { method, headers: { authorization: basic('alice'), ...headers } });
const asPeer = (method, path, headers = {}) =>
  fetch(`${site.url}/ocm/dav/${path}`, {
    method,
    headers: { authorization: basic(secrets.legacyShare, ''), ...headers },
  });

/** The text of each element in a PROPFIND's answer, by `{namespace}name`. */
async function textsOf(ask, path, depth = '0') {
  const response = await ask('PROPFIND', path, { depth });
  expect(response.status).toBe(207);
  const texts = {};
  let text = '';
  const parser = new SaxesParser({ xmlns: true });
  parser.on('opentag', () => {
    text = '';
  });
  parser.on('text', (part) => {
    text += part;
  });
  parser.on('closetag', ({ uri, local }) => {
    texts[`{${uri}}${local}`] = [...(texts[`{${uri}}${local}`] ?? []), text];
  });
  parser.write(await response.text()).close();
  return texts;
}

describe('the backup', () => {
  it('restores with its shares, contacts and keys', async () => {
    const shares = await site.json('share', 'list', '--user', 'alice');
    const identity = ({ id, path, shareWith, state, write }) => ({ id, path, shareWith, state, write });
    expect(shares.map(identity)).toEqual(view.shares.map(identity));
    expect(await site.json('contact', 'list', '--user', 'alice')).toMatchObject(view.contacts);
    const discovery = await (await fetch(`${site.url}/.well-known/ocm`)).json();
    expect(discovery.publicKey.publicKeyPem).toBe(view.legacyKey);
  });

  it("opens the store's folder to a peer that holds an old secret", async () => {
    expect(await (await asPeer('GET', 'deep/b.txt')).text()).toBe('plan b');
  });
});

describe("the embedded store's folder", () => {
  it.each([
    ['plans/a.txt', 'plan a'],
    ['old.txt', 'old'],
    ['Bücher & Co/100% ü.txt', 'Grüße'],
  ])('still holds %s', async (path, content) => {
    expect(await (await asAlice('GET', path)).text()).toBe(content);
  });

  it.each([
    ['the owner', asAlice, 'plans/a.txt'],
    ['a peer', asPeer, 'a.txt'],
  ])("shows a file's properties to %s", async (_, ask, path) => {
    expect(await textsOf(ask, path)).toMatchObject({
      [COLOUR]: ['red'],
      '{urn:example:tags}note': ['Grüße & <mehr>'],
      '{urn:example:tags}empty': [''],
      '{urn:example:tags}author': ['Ann', 'Bo'],
      '{urn:schemas-microsoft-com:}Win32FileAttributes': ['00000020'],
    });
  });

  it.each([
    ['', 'white'],
    ['plans/deep/', 'green'],
    ['Bücher & Co/100% ü.txt', 'blue'],
  ])('shows the properties of /%s', async (path, colour) => {
    expect((await textsOf(asAlice, path))[COLOUR]).toEqual([colour]);
  });

  it('lists properties, and neither lists nor serves the files that hold them', async () => {
    const texts = await textsOf(asAlice, 'plans/', '1');
    expect(texts[COLOUR].sort()).toEqual(['green', 'red']);
    expect(texts['{DAV:}href']).toHaveLength(3);
    expect([403, 404]).toContain((await asAlice('GET', 'plans/a.txt.nephelemeta')).status);
  });

  it('takes properties along in a move, and gives them to no new file of the old name', async () => {
    const destination = (name) => ({ destination: `/dav/alice/${encodeURI(name)}` });
    expect((await asAlice('MOVE', 'Bücher & Co/100% ü.txt', destination('moved.txt'))).status).toBe(201);
    expect((await textsOf(asAlice, 'moved.txt'))[COLOUR]).toEqual(['blue']);
    expect((await asAlice('PUT', 'Bücher & Co/100% ü.txt')).status).toBe(201);
    expect((await textsOf(asAlice, 'Bücher & Co/100% ü.txt'))[COLOUR]).toBeUndefined();
  });
});
