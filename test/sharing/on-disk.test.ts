import { cpSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { pathFromText } from '../../src/dav/path.ts';
import { sendRaw } from '../support/raw-request.ts';
import { basic, writeFiles } from '../support/site.ts';
import { about, eventually, secretIn, startPeerOf, startSite } from './fixture.ts';

const site = await startSite();
const peer = await startPeerOf(site);
const disk = (path) => join(site.files, 'alice', path);
const put = (files) => writeFiles(disk(''), files);
const isHeld = async ({ id }) => (await site.sent(id)).heldFor === 'missing';
let recipients = 0;

async function share(path, options = {}) {
  const { id } = await site.share(`r${++recipients}@${peer.host}`, { path, write: true, ...options });
  const authorization = await peer.bearer(id);
  const ask = (method, below, body = undefined) =>
    sendRaw(site.url, method, `/ocm/dav/${below}`, { authorization }, body);
  const read = (below = 'a.txt') => ask('GET', below).then(({ status, text }) => (status === 200 ? text : status));
  return { id, ask, read };
}

function remake(path) {
  rmSync(disk(path), { recursive: true });
  put({ [`${path}/a.txt`]: 'private' });
}

describe('a share is held, even by the very next request, when on the disk', () => {
  test.each([
    ['its folder is deleted and made anew', (top) => remake(`${top}/plans`)],
    ['its folder is renamed', (top) => renameSync(disk(`${top}/plans`), disk(`${top}/old`))],
    ['a folder above is renamed', (top) => renameSync(disk(top), disk(`${top}-old`))],
    ['a folder above is deleted', (top) => rmSync(disk(top), { recursive: true })],
    [
      'a link takes its name',
      (top) => {
        put({ [`${top}/private/`]: '' });
        renameSync(disk(`${top}/plans`), disk(`${top}/old`));
        symlinkSync('private', disk(`${top}/plans`));
      },
    ],
  ])('%s', async (_name, change) => {
    const top = `top${recipients}`;
    put({ [`${top}/plans/a.txt`]: 'shared' });
    const [folder, file] = [await share(`${top}/plans`), await share(`${top}/plans/a.txt`)];
    expect([await folder.read(), await file.read('')]).toEqual(['shared', 'shared']);
    change(top);
    put({ [`${top}/plans/a.txt`]: 'private' });
    // Asked in the same round of the event loop, so that no file event can have been heard.
    const answers = [folder, file].map(({ id }) => site.app.sharing.sent.grant(id));
    for (const answer of await Promise.allSettled(answers)) expect(answer.reason?.code).toBe('share_held');
    expect([await folder.read(), await file.read(''), (await folder.ask('PUT', 'b.txt', 'x')).status]).toEqual([
      503, 503, 503,
    ]);

    await site.app.sharing.sent.confirm(folder.id, 'alice');
    expect([await folder.read(), await isHeld(file)]).toEqual(['private', true]);
  });
});

test('a folder that is replaced while the sidecar is stopped holds its share, with no request', async () => {
  put({ 'stopped/a.txt': 'shared' });
  const folder = await share('stopped');
  await site.stop();
  remake('stopped');
  await site.start();
  await eventually(async () => expect(await isHeld(folder)).toBe(true));
  expect(await folder.read()).toBe(503);
});

test('a reshare does not open a folder that has replaced the original unnoticed', async () => {
  put({ 'original/a.txt': 'shared' });
  const { id } = await share('original', { reshare: true });
  await site.stop();
  remake('original');
  await site.start();
  const request = about('REQUEST_RESHARE', id, {
    sharedSecret: secretIn(peer.got(id)),
    shareWith: `third@${peer.host}`,
  });
  const { status } = await peer.notify(request);
  const reshare = (await site.app.sharing.sent.list({ user: 'alice' })).find(({ parentId }) => parentId === id);
  // On a slow machine the sidecar may have looked by itself first, and then refuses the request.
  if (reshare) await expect(site.app.sharing.sent.grant(reshare.id)).rejects.toMatchObject({ code: 'share_held' });
  else expect(status).toBe(503);
});

test('a share from before the disk was known is tied to the folder that it first opens', async () => {
  put({ 'earlier/a.txt': 'shared' });
  const folder = await share('earlier');
  await site.app.db.sql.updateTable('sentShares').set({ rootIdentity: null }).where('id', '=', folder.id).execute();
  await site.restart();
  expect(await folder.read()).toBe('shared');
  await site.stop();
  remake('earlier');
  await site.start();
  expect(await folder.read()).toBe(503);
});

describe('nothing is held by', () => {
  test("an editor's save on the disk", async () => {
    put({ 'edited/a.txt': 'one' });
    const [folder, file] = [await share('edited'), await share('edited/a.txt')];
    expect(await file.read('')).toBe('one');
    renameSync(disk('edited/a.txt'), disk('edited/a.txt~'));
    put({ 'edited/a.txt': 'two' });
    expect([await file.read(''), await folder.read()]).toEqual(['two', 'two']);
  });

  test("the sidecar's own moves and overwrites, after which the new place is guarded", async () => {
    put({ 'own/a.txt': 'one', 'there/': '', 'elsewhere/a.txt': 'other' });
    const [folder, file] = [await share('own'), await share('own/a.txt')];
    expect((await file.ask('PUT', '', 'two')).status).toBe(204);
    const headers = { authorization: basic('alice'), destination: `${site.url}/dav/alice/there/own` };
    expect((await sendRaw(site.url, 'MOVE', '/dav/alice/own', headers)).status).toBe(201);
    await site.update(file.id, { path: pathFromText('elsewhere/a.txt') });
    expect([await folder.read(), await file.read('')]).toEqual(['two', 'other']);
    for (const path of ['there/own', 'elsewhere']) remake(path);
    expect([await folder.read(), await file.read('')]).toEqual([503, 503]);
  });

  test('a move of the whole store to another disk', async () => {
    put({ 'migrated/a.txt': 'shared' });
    const folder = await share('migrated');
    await site.stop();
    renameSync(site.files, `${site.files}-old`);
    cpSync(`${site.files}-old`, site.files, { recursive: true });
    await site.start();
    expect(await folder.read()).toBe('shared');
    remake('migrated');
    expect(await folder.read()).toBe(503);
  });
});
