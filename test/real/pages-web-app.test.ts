import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeAll, expect, test, vi } from 'vitest';
import { pathFromText } from '../../src/dav/path.ts';
import { button, inspect, link, sees, signIn, startChromium } from '../support/chromium.ts';
import { startFakePeer } from '../support/fake-peer.ts';
import { freePort } from '../support/ports.ts';
import { startSidecar } from '../support/sidecar.ts';

// One black pixel.
const GIF = Buffer.from('R0lGODlhAQABAIAAAAAAAP///yH5BAAAAAAALAAAAAABAAEAAAICRAEAOw==', 'base64');
let chromium, north, south, bob, app;
let moved = 0;

async function shareAsApp(path, options) {
  const share = { user: 'alice', path: pathFromText(path), shareWith: `bob@${south.host}`, protocols: ['webapp'] };
  const { id } = await north.app.sharing.sent.create({ ...share, ...options });
  await bob.goto(`${south.url}/ocm/ui/inbox`);
  await button(bob, `Accept ${path}`).click();
  await link(bob, `Open ${path}`).click();
  return id;
}

function outliveTheToken() {
  moved += 400_000;
  vi.useFakeTimers({ toFake: ['Date'], now: vi.getRealSystemTime() + moved, shouldAdvanceTime: true });
}

const exchanges = () => north.logs.filter(({ msg }) => msg === 'POST /ocm/token').length;

beforeAll(async () => {
  chromium = await startChromium();
  const files = {
    'alice/Atlas/dot.gif': GIF,
    'alice/Atlas/index.pdf': '%PDF-1.4',
    'alice/Atlas/Maps/key.txt': 'Blue is water.',
    'alice/Draft/paper.txt': 'Abstract',
  };
  north = await startSidecar({ users: ['alice'], files });
  // Another address is another site, so the frame's cookies are a third party's.
  const address = `127.0.0.2:${await freePort()}`;
  south = await startSidecar({
    users: ['bob'],
    files: { 'bob/': '' },
    config: { publicUrl: `http://${address}`, listen: address },
  });
  bob = await chromium.newPerson();
  app = bob.frameLocator('iframe');
  await bob.goto(`${south.url}/ocm/ui/inbox`);
  await signIn(bob, 'bob');
  await sees(bob, 'Nothing is shared with you');
});

afterEach(() => expect(chromium.complaints.splice(0)).toEqual([]));

test('the app opens in a frame, previews an image and takes an upload', async () => {
  await shareAsApp('Atlas', { write: true });
  await link(app, /^dot.gif/).waitFor();
  await inspect(bob, 'app-in-frame');
  await app
    .locator('input[type=file][multiple]')
    .setInputFiles({ name: 'new.txt', mimeType: 'text/plain', buffer: Buffer.from('new') });
  await link(app, /^new.txt/).waitFor();
  expect(readFileSync(join(north.files, 'alice/Atlas/new.txt'), 'utf8')).toBe('new');
  await link(app, /^dot.gif/).click();
  await expect
    .poll(() => app.getByAltText('Preview of dot.gif').evaluate((image) => image.naturalWidth), { timeout: 10_000 })
    .toBe(1);
  await link(app, 'Atlas').click();
});

test('a PDF, which the browser would refuse to draw in the frame, is offered as a download', async () => {
  await link(app, /^index.pdf/).click();
  await sees(app, 'A PDF cannot be shown inside this page');
  await link(app, 'Atlas').click();
});

test('an expired token is renewed inside the frame', async () => {
  await link(app, /^Maps/).waitFor();
  const before = exchanges();
  outliveTheToken();
  await link(app, /^Maps/).click();
  await link(app, /^key.txt/).waitFor();
  expect(exchanges()).toBe(before + 1);
});

test('a form that meets an expired token is offered again, filled in', async () => {
  await link(app, 'New folder').click();
  await app.getByRole('textbox', { name: 'Name' }).fill('Coast');
  outliveTheToken();
  await button(app, 'Make folder').click();
  await sees(app, 'that was not done yet');
  await button(app, 'Make folder').click();
  await link(app, /^Coast/).waitFor();
});

const onDisk = (path) => readFileSync(join(north.files, 'alice/Atlas', path), 'utf8');
const pick = (...files) =>
  app
    .locator('input[type=file][multiple]')
    .setInputFiles(files.map(([name, text]) => ({ name, mimeType: 'text/plain', buffer: Buffer.from(text) })));
const inFrame = (work) => app.locator('body').evaluate(work);

test('uploads that meet an expired token go on, in a frame that is refused storage', async () => {
  await expect(inFrame(() => sessionStorage.length)).rejects.toThrow('Access is denied');
  const large = 'x'.repeat(2 ** 20);
  const refusedUploads = () => north.logs.filter(({ msg, status }) => msg.endsWith('/upload') && status === 403).length;
  outliveTheToken();
  await pick(['large.txt', large], ['small.txt', 'small']);
  await sees(app, 'Uploaded 2 files');
  expect([onDisk('Maps/large.txt') === large, onDisk('Maps/small.txt')]).toEqual([true, 'small']);
  expect(refusedUploads()).toBe(1);
  await expect.poll(() => bob.context().pages().length).toBe(1);
});

test('where the browser wants a click before it keeps the files, they wait for "Try again"', async () => {
  await inFrame(() => {
    const { open } = window;
    window.open = () => {
      window.open = open;
      document.body.dataset.blocked = '';
      return null;
    };
  });
  outliveTheToken();
  await pick(['blocked.txt', 'blocked']);
  await app.locator('body[data-blocked]').waitFor();
  await sees(app, 'blocked.txt: Your session here has ended');
  await button(app, 'Try again').click();
  await link(app, /^blocked.txt/).waitFor();
  expect(onDisk('Maps/blocked.txt')).toBe('blocked');
});

test('a form that meets an expired token beside an unfinished upload loses neither', async () => {
  await pick(['key.txt', 'Green is land.']);
  await sees(app, 'This file exists already');
  await link(app, 'New folder').click();
  await app.getByRole('textbox', { name: 'Name' }).fill('Hills');
  outliveTheToken();
  await button(app, 'Make folder').click();
  await sees(app, 'that was not done yet');
  await button(app, 'Make folder').click();
  await link(app, /^Hills/).waitFor();
  await sees(app, 'This file exists already');
  const [download] = await Promise.all([bob.waitForEvent('download'), link(app, 'Download small.txt').click()]);
  expect(readFileSync(await download.path(), 'utf8')).toBe('small');
  await button(app, 'Skip').click();
  await sees(app, 'Uploaded 0 files');
});

test('a download that meets an expired token is carried out', async () => {
  outliveTheToken();
  const [download] = await Promise.all([bob.waitForEvent('download'), link(app, 'Download key.txt').click()]);
  expect(readFileSync(await download.path(), 'utf8')).toBe('Blue is water.');
  await sees(app, 'Blue is water.');
});

test('it opens in a new tab too, and renews itself there, even for an upload', async () => {
  const [tab] = await Promise.all([bob.context().waitForEvent('page'), link(bob, 'Open in a new tab').click()]);
  await link(tab, /^Maps/).click();
  await link(tab, /^key.txt/).waitFor();
  const before = exchanges();
  outliveTheToken();
  await link(tab, /^key.txt/).click();
  await sees(tab, 'Blue is water.');
  expect([exchanges(), new URL(tab.url()).origin]).toEqual([before + 1, north.url]);
  await link(tab, 'Atlas').click();
  await link(tab, /^dot.gif/).waitFor();
  outliveTheToken();
  const late = { name: 'late.txt', mimeType: 'text/plain', buffer: Buffer.from('late') };
  await tab.locator('input[type=file][multiple]').setInputFiles(late);
  await link(tab, /^late.txt/).waitFor();
  expect(readFileSync(join(north.files, 'alice/Atlas/late.txt'), 'utf8')).toBe('late');
  await link(tab, /^dot.gif/).click();
  await inspect(tab, 'app-image');
  await tab.close();
});

test('another site cannot frame it, even with a good token', async () => {
  await bob.reload();
  await link(app, /^dot.gif/).waitFor();
  const form = await bob.locator('form[data-submit]').evaluate((element) => element.outerHTML);
  const other = await startFakePeer();
  const body = `<iframe name="app"></iframe>${form}<script>document.forms[0].submit()</script>`;
  other.on('GET /', { headers: { 'content-type': 'text/html' }, body });
  await bob.goto(other.url);
  await expect.poll(() => chromium.complaints.join(), { timeout: 10_000 }).toContain('frame-ancestors');
  expect(await link(app, /^dot.gif/).count()).toBe(0);
  chromium.complaints.length = 0;
});

test('`view` shows text and offers no download, and a revoked share says so in the frame', async () => {
  const id = await shareAsApp('Draft', { viewOnly: true });
  await link(app, /^paper.txt/).click();
  await sees(app, 'Abstract');
  expect(await link(app, 'Download').count()).toBe(0);
  await north.app.sharing.sent.revoke(id, 'alice');
  const state = async () => (await south.app.sharing.inbox.list({ user: 'bob', groups: [] }))[0].state;
  await expect.poll(state, { timeout: 10_000 }).toBe('revoked');
  await link(app, 'Draft').click();
  await sees(app, 'This share is revoked');
});
