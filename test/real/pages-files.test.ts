import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeAll, describe, expect, test } from 'vitest';
import { button, inspect, link, sees, signIn, startChromium } from '../support/chromium.ts';
import { scratchFolder } from '../support/cleanup.ts';
import { startSidecar } from '../support/sidecar.ts';
import { writeFiles } from '../support/site.ts';
import { unzipped } from '../support/zip.ts';

const PDF = `%PDF-1.4
1 0 obj<</Type/Catalog/Pages 2 0 R>>endobj
2 0 obj<</Type/Pages/Kids[3 0 R]/Count 1>>endobj
3 0 obj<</Type/Page/Parent 2 0 R/MediaBox[0 0 200 100]/Contents 4 0 R>>endobj
4 0 obj<</Length 27>>stream
1 0 1 rg 20 20 160 60 re f
endstream endobj
trailer<</Root 1 0 R>>`;

/** One second of silence: 8 kHz, 8 bits, one channel. */
function wav() {
  const header = Buffer.from(
    '52494646641f000057415645666d74201000000001000100401f0000401f00000100080064617461401f0000',
    'hex',
  );
  return Buffer.concat([header, Buffer.alloc(8000, 128)]);
}

let chromium, site, alice, devTools;
const onDisk = (path) => join(site.files, 'alice', path);
const open = (path) => alice.goto(`${site.url}/ocm/ui/files?path=${encodeURIComponent(path)}`);
const text = (name, content) => ({ name, mimeType: 'text/plain', buffer: Buffer.from(content) });
const uploads = () => alice.getByRole('region', { name: 'Uploads' });
const puts = () => site.logs.filter(({ msg }) => msg.startsWith('PUT ')).length;
const network = (conditions) =>
  devTools.send('Network.emulateNetworkConditions', {
    offline: false,
    latency: 0,
    downloadThroughput: -1,
    uploadThroughput: -1,
    ...conditions,
  });

async function choose(label, files) {
  const [chooser] = await Promise.all([alice.waitForEvent('filechooser'), button(alice, label).click()]);
  await chooser.setFiles(files);
}

/** Counts in a screenshot, since the PDF viewer is closed to scripts. The PDF's one page shows a magenta box. */
async function magentaPixels() {
  return alice.evaluate(
    async (base64) => {
      const image = await createImageBitmap(new Blob([Uint8Array.from(atob(base64), (byte) => byte.charCodeAt(0))]));
      const canvas = new OffscreenCanvas(image.width, image.height).getContext('2d');
      canvas.drawImage(image, 0, 0);
      const pixels = new Uint32Array(canvas.getImageData(0, 0, image.width, image.height).data.buffer);
      return pixels.filter((pixel) => pixel === 0xffff00ff).length;
    },
    (await alice.screenshot()).toString('base64'),
  );
}

beforeAll(async () => {
  const many = Array.from({ length: 260 }, (_, index) => [`alice/Scans/scan-${index}.txt`, 'scan']);
  const files = {
    ...Object.fromEntries(many),
    'alice/Inbox/': '',
    'alice/Papers/draft.txt': 'first draft',
    'alice/Papers/notes.txt': 'first notes',
    'alice/Papers/Figures/one.txt': 'one',
    'alice/Media/paper.pdf': PDF,
    'alice/Media/fake.pdf': '<script>top.document.title = "ran"</script>',
    'alice/Media/silence.wav': wav(),
    '.projects/Glaciers/cores.csv': 'depth',
  };
  const config = { name: 'North Institute', spaces: { Glaciers: { path: '/.projects/Glaciers', members: ['alice'] } } };
  [chromium, site] = await Promise.all([startChromium(), startSidecar({ users: ['alice'], files, config })]);
  alice = await chromium.newPerson();
  devTools = await alice.context().newCDPSession(alice);
  await open('/');
  await signIn(alice, 'alice');
  await sees(alice, 'Papers');
});

afterEach(() => expect(chromium.complaints.splice(0)).toEqual([]));

describe('uploads', () => {
  test('a folder goes up by its button, and another by a drop, with its empty folders', async () => {
    const local = scratchFolder();
    writeFiles(local, { 'Picked/a.txt': 'a', 'Picked/deep/é #1.txt': 'b', 'Dropped/c.txt': 'c', 'Dropped/empty/': '' });
    await open('/Inbox');
    await choose('Upload a folder', join(local, 'Picked'));
    await sees(uploads(), 'Uploaded 2 files');
    await link(alice, /^Picked/).waitFor();
    const data = { items: [], files: [join(local, 'Dropped')], dragOperationsMask: 1 };
    for (const type of ['dragEnter', 'dragOver', 'drop'])
      await devTools.send('Input.dispatchDragEvent', { type, x: 300, y: 300, data });
    await sees(uploads(), 'Uploaded 1 file');
    expect(readdirSync(onDisk('Inbox'), { recursive: true }).sort()).toEqual([
      'Dropped',
      'Dropped/c.txt',
      'Dropped/empty',
      'Picked',
      'Picked/a.txt',
      'Picked/deep',
      'Picked/deep/é #1.txt',
    ]);
  });

  test('files that exist are asked about once, before any of them is sent', async () => {
    await open('/Papers');
    const before = puts();
    await choose('Upload files', [
      text('draft.txt', 'second draft'),
      text('notes.txt', 'second notes'),
      text('new.txt', 'new'),
    ]);
    await sees(uploads(), '2 files exist already');
    await link(alice, /^new.txt/).waitFor();
    await inspect(alice, 'upload-question');
    expect([puts() - before, readFileSync(onDisk('Papers/draft.txt'), 'utf8')]).toEqual([1, 'first draft']);
    await button(alice, 'Replace all').click();
    await sees(uploads(), 'Uploaded 3 files');
    expect(readFileSync(onDisk('Papers/notes.txt'), 'utf8')).toBe('second notes');
  });

  test('they go on while she works elsewhere, and leave an open dialog alone', async () => {
    await open('/Inbox');
    await network({ uploadThroughput: 50_000 });
    await choose(
      'Upload files',
      ['x.bin', 'y.bin'].map((name) => text(name, Buffer.alloc(4_000_000, name))),
    );
    await sees(uploads(), /0 of 2 files · [1-9]\d?%/);
    await link(alice, 'Contacts').click();
    await sees(alice, 'No contacts yet');
    await alice.goBack();
    await link(alice, 'New folder').click();
    await alice.getByRole('dialog').getByLabel('Name').fill('Meanwhile');
    await button(alice, 'Make folder').click();
    await link(alice, /^Meanwhile/).waitFor();
    await inspect(alice, 'uploading');
    await link(alice, 'Share Picked').click();
    await alice.getByLabel('Share with').fill('half@typed');
    await network({});
    await alice.locator('.entry', { hasText: 'y.bin' }).waitFor();
    await alice.locator('.entry', { hasText: 'x.bin' }).waitFor();
    expect(await alice.getByLabel('Share with').inputValue()).toBe('half@typed');
    expect(readFileSync(onDisk('Inbox/x.bin')).equals(Buffer.alloc(4_000_000, 'x.bin'))).toBe(true);
  });

  test('a cancelled one leaves nothing, and a failed one says why and is tried again', async () => {
    await open('/Inbox');
    await network({ uploadThroughput: 50_000 });
    await choose('Upload files', text('cancelled.bin', Buffer.alloc(4_000_000)));
    await sees(uploads(), /0 of 1 file · [1-9]\d?%/);
    await button(alice, 'Cancel uploads').click();
    await sees(uploads(), 'Uploaded 0 files');
    await network({ offline: true });
    await choose('Upload files', text('later.txt', 'later'));
    await sees(uploads(), 'later.txt: The connection broke off.');
    await network({});
    await site.app.users.signIns.endAll('alice');
    await button(alice, 'Try again').click();
    await sees(uploads(), 'You are signed out');
    await inspect(alice, 'upload-failed');
    const [tab] = await Promise.all([alice.context().waitForEvent('page'), link(alice, 'Sign in again').click()]);
    await signIn(tab, 'alice');
    await sees(tab, 'Papers');
    await tab.close();
    await button(alice, 'Try again').click();
    await link(alice, /^later.txt/).waitFor();
    expect(existsSync(onDisk('Inbox/cancelled.bin'))).toBe(false);
  });
});

test('a selection is downloaded, copied to a project and deleted, by keyboard', async () => {
  await open('/Papers');
  for (const name of ['Figures', 'new.txt']) await alice.getByLabel(`Select ${name}`).press('Space');
  await sees(alice, '2 selected');
  await inspect(alice, 'selection');
  const [download] = await Promise.all([alice.waitForEvent('download'), button(alice, 'Download').press('Enter')]);
  expect(download.suggestedFilename()).toBe('Papers.zip');
  expect(await unzipped(readFileSync(await download.path()))).toEqual({
    Figures: null,
    'Figures/one.txt': 'one',
    'new.txt': 'new',
  });

  await button(alice, /^Copy$/).press('Enter');
  for (const step of ['Up to My files', 'Up to All places', /^Projects/, 'Glaciers'])
    await button(alice.getByRole('dialog'), step).press('Enter');
  await sees(alice, 'Up to Projects');
  await inspect(alice, 'destination');
  await button(alice, 'Copy here').press('Enter');
  await sees(alice, 'It goes on in the background');
  await sees(alice, /^Done$/);
  await inspect(alice, 'copy-to');
  expect(readFileSync(join(site.files, '.projects/Glaciers/Figures/one.txt'), 'utf8')).toBe('one');

  await open('/Papers');
  await alice.getByLabel('Select all').press('Space');
  await button(alice, 'Delete').press('Enter');
  await button(alice.getByRole('dialog'), 'Delete').press('Enter');
  await sees(alice, 'This folder is empty');
  await link(alice, 'My files').first().click();
  await link(alice, 'Trash').click();
  await button(alice, 'Restore Figures').waitFor();
  await inspect(alice, 'trash');
  await link(alice, 'My files').first().click();
  await link(alice, 'Glaciers').click();
  await sees(alice, 'cores.csv');
  await inspect(alice, 'project');
});

test('after a change far down a long folder, the page, the order and the place are the same', async () => {
  await alice.goto(`${site.url}/ocm/ui/files?path=/Scans&sort=name&reverse=1&page=2`);
  await link(alice, 'Rename scan-5.txt').click();
  const top = await alice.evaluate(() => scrollY);
  await alice.getByRole('dialog').getByLabel('Name').fill('scan-5b.txt');
  await alice.keyboard.press('Enter');
  await sees(alice, 'Renamed to');
  await expect.poll(() => alice.locator(':focus').textContent()).toBe('scan-5b.txt');
  expect(top).toBeGreaterThan(1000);
  expect(await alice.evaluate(() => scrollY)).toBe(top);
});

test('a phone shows each file’s size and date', async () => {
  await open('/Media');
  await alice.setViewportSize({ width: 360, height: 740 });
  const row = alice.getByRole('row', { name: /silence/ });
  expect([await row.getByText('7.9 KiB').isVisible(), await row.locator('time').isVisible()]).toEqual([true, true]);
  await inspect(alice, 'media-folder');
});

test('audio, video and PDF are previewed, and a page in a PDF’s name stays inert', async () => {
  const readyState = (kind) =>
    expect.poll(() => alice.locator(kind).evaluate((media) => media.readyState), { timeout: 20_000 });
  await open('/Media/silence.wav');
  await readyState('audio').toBeGreaterThan(0);
  await inspect(alice, 'audio');

  const recorded = await alice.evaluate(async () => {
    const canvas = document.createElement('canvas');
    const painting = setInterval(() => canvas.getContext('2d').fillRect(0, 0, 99, 99), 20);
    const recorder = new MediaRecorder(canvas.captureStream(), { mimeType: 'video/webm' });
    const chunks = [];
    recorder.ondataavailable = ({ data }) =>
      chunks.push(data) && data.size > 100 && recorder.state === 'recording' && recorder.stop();
    recorder.start(200);
    await new Promise((resolve) => recorder.addEventListener('stop', resolve));
    clearInterval(painting);
    return [...new Uint8Array(await new Blob(chunks).arrayBuffer())];
  });
  writeFileSync(onDisk('Media/clip.webm'), Buffer.from(recorded));
  await open('/Media/clip.webm');
  await readyState('video').toBeGreaterThan(0);

  await open('/Media/paper.pdf');
  const reply = await alice.request.get(site.url + (await alice.locator('iframe').getAttribute('src')));
  expect(reply.headers()).toMatchObject({
    'content-type': 'application/pdf',
    'content-security-policy': 'sandbox allow-downloads',
  });
  await expect.poll(magentaPixels, { timeout: 20_000 }).toBeGreaterThan(5000);
  await inspect(alice, 'pdf');
  await open('/Media/fake.pdf');
  expect(await alice.title()).toMatch(/^fake.pdf/);
});

test('a reload repeats no form, and input survives the end of the session', async () => {
  const invites = async () => (await site.app.sharing.contacts.invites.list('alice')).length;
  await alice.goto(`${site.url}/ocm/ui/contacts`);
  await alice.getByLabel('Who is it for?').fill('Dee');
  await site.app.users.signIns.endAll('alice');
  await button(alice, 'Make an invite').click();
  await sees(alice, 'what you typed will still be there');
  await signIn(alice, 'alice');
  await sees(alice, 'that was not done yet');
  await inspect(alice, 'kept-form');
  expect([await alice.getByLabel('Who is it for?').inputValue(), await invites()]).toEqual(['Dee', 0]);
  await button(alice, 'Make an invite').click();
  await sees(alice, 'shown only now');
  await alice.reload();
  await sees(alice, 'Invite for Dee');
  expect(await invites()).toBe(1);

  await alice.getByLabel('Invite or invite link').fill('damaged');
  await button(alice, 'Accept the invite').click();
  await alice.getByRole('alert').waitFor();
  await alice.waitForLoadState();
  expect((await alice.reload()).request().method()).toBe('GET');
});
