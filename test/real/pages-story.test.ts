import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeAll, describe, expect, test } from 'vitest';
import { button, inspect, link, sees, signIn, startChromium } from '../support/chromium.ts';
import { freePort } from '../support/ports.ts';
import { startSidecar } from '../support/sidecar.ts';
import { startSmtp } from '../support/smtp.ts';

let chromium, smtp, north, south, alice, bob;
const onNorth = (path) => join(north.files, 'alice/Field study', path);
const menu = (page, name) => link(page.getByRole('navigation', { name: 'Main' }), name).click();

beforeAll(async () => {
  [chromium, smtp] = await Promise.all([startChromium(), startSmtp()]);
  north = await startSidecar({
    users: ['alice'],
    files: {
      'alice/Field study/notes.txt': 'Day 1: the ice is thinner than last year.\n',
      'alice/Field study/Samples/cores.csv': 'depth,age\n1,12\n',
      'alice/Field study/Site map.pdf': Buffer.alloc(480_000),
      'alice/Photos/': '',
      'alice/Teaching/': '',
      'alice/Budget.ods': Buffer.alloc(31_000),
      'alice/Grant proposal.pdf': Buffer.alloc(2_400_000),
    },
    config: {
      name: 'North Institute',
      admins: ['alice'],
      users: { alice: { name: 'Alice Example' } },
      mail: smtp.settings,
    },
  });
  // Another address is another site to the browser, with the cookie rules of two real servers.
  const address = `127.0.0.2:${await freePort()}`;
  const users = { bob: { name: 'Bob Example', email: 'bob@example.org' } };
  south = await startSidecar({
    users: ['bob'],
    files: { 'bob/': '' },
    config: { name: 'South University', publicUrl: `http://${address}`, listen: address, users, mail: smtp.settings },
  });
  alice = await chromium.newPerson({ timezoneId: 'Asia/Tokyo' });
  bob = await chromium.newPerson();
});

afterEach(() => expect(chromium.complaints.splice(0)).toEqual([]));

describe('from an invite to a revoked share', () => {
  let inviteLink;

  test('Alice signs in, after a wrong password', async () => {
    await alice.goto(`${north.url}/ocm/ui/`);
    await inspect(alice, 'sign-in');
    await signIn(alice, 'alice', 'wrong');
    await sees(alice, 'The user name or the password is wrong');
    await inspect(alice, 'sign-in-refused');
    await signIn(alice, 'alice');
    await sees(alice, 'Grant proposal.pdf');
    await inspect(alice, 'my-files');
  });

  test('empty pages say what to do next', async () => {
    for (const [tab, advice, name] of [
      ['Shared by me', 'choose Share beside a file', 'sent-empty'],
      ['Shared with me', 'Give people your address', 'inbox-empty'],
      ['Contacts', 'Make an invite above', 'contacts-empty'],
    ]) {
      await menu(alice, tab);
      await sees(alice, advice);
      await inspect(alice, name);
    }
  });

  test('she makes an invite, mails it and copies its link', async () => {
    await alice.getByLabel('Send it to this e-mail address').fill('bob@example.org');
    await button(alice, 'Make an invite').click();
    await sees(alice, 'It was sent to bob@example.org');
    await inspect(alice, 'invite');
    await button(alice, 'Copy: Link to pass on').click();
    await sees(alice, 'Copied');
    inviteLink = await alice.evaluate(() => navigator.clipboard.readText());
    expect(inviteLink).toContain(`${north.url}/ocm/ui/wayf?token=`);
    expect(smtp.mails[0].text).toContain(inviteLink);
  });

  test('Bob follows it to his own server, signs in, and is asked before it is accepted', async () => {
    await bob.goto(inviteLink);
    await inspect(bob, 'wayf');
    await bob.getByLabel('Your server', { exact: true }).fill(south.host);
    await button(bob, 'Continue').click();
    await sees(bob, 'Sign in to answer the invite');
    await signIn(bob, 'bob');
    await sees(bob, 'Accept this invite?');
    await inspect(bob, 'accept-invite');
    expect(await north.app.sharing.contacts.list('alice')).toEqual([]);
    await button(bob, 'Accept the invite').click();
    await sees(bob, 'Alice Example is now your contact');
    await inspect(bob, 'contacts');
  });

  test('Alice shares a folder in one dialog, by keyboard', async () => {
    await menu(alice, 'My files');
    await link(alice, 'Share Field study').press('Enter');
    const dialog = alice.getByRole('dialog');
    await dialog.waitFor();
    await alice.keyboard.press('Escape');
    await dialog.waitFor({ state: 'detached' });
    // The focus is back on the link.
    await alice.keyboard.press('Enter');
    await dialog.waitFor();
    expect(await dialog.locator('datalist option').getAttribute('value')).toBe(`bob@${south.host}`);
    await alice.keyboard.type('Bob Example');
    await alice.keyboard.press('Tab');
    await alice.keyboard.press('ArrowDown');
    await dialog.getByLabel('Last day').fill('2040-03-05');
    await dialog.getByLabel('Last day').blur();
    await inspect(alice, 'share-dialog');
    await dialog.getByText('More options').press('Enter');
    await inspect(alice, 'share-dialog-more');
    await dialog.getByLabel('Share with').press('Enter');
    await sees(alice, 'No answer yet');
    await inspect(alice, 'sent');
    const [share] = await north.app.sharing.sent.list({ user: 'alice' });
    expect(share).toMatchObject({ write: true, expiresAt: Date.parse('2040-03-05T23:59:59+09:00') });
  });

  test('Bob accepts it, browses and downloads', async () => {
    await bob.reload();
    await link(bob, 'Needs you 1').click();
    await inspect(bob, 'needs-you');
    await link(bob, 'Answer').click();
    await sees(bob, 'Waiting for your answer');
    await inspect(bob, 'inbox-pending');
    await button(bob, 'Accept Field study').click();
    await sees(bob, `${south.url}/ocm/received/`);
    await bob.getByText('With rclone').click();
    await inspect(bob, 'inbox');
    await link(bob, 'Details of Field study').click();
    await sees(bob, `${south.url}/ocm/received/Field%20study`);
    await inspect(bob, 'share-details');
    await link(bob, 'Browse').click();
    await sees(bob, 'Site map.pdf');
    await inspect(bob, 'share-folder');
    await link(bob, /^notes.txt/).click();
    await sees(bob, 'the ice is thinner');
    await inspect(bob, 'text-preview');
    const [download] = await Promise.all([bob.waitForEvent('download'), link(bob, 'Download').click()]);
    expect(download.suggestedFilename()).toBe('notes.txt');
    expect(readFileSync(await download.path())).toEqual(readFileSync(onNorth('notes.txt')));
    await link(bob, 'Field study').click();
  });

  test('he uploads, and replaces a file only when he says so', async () => {
    const large = { name: 'radar #1.bin', mimeType: 'application/x-radar', buffer: Buffer.alloc(4_000_000, 'radar') };
    const notes = { name: 'notes.txt', mimeType: 'text/plain', buffer: Buffer.from('Day 2') };
    const [chooser] = await Promise.all([bob.waitForEvent('filechooser'), button(bob, 'Upload files').click()]);
    await chooser.setFiles([notes, large]);
    await sees(bob, 'This file exists already');
    await link(bob, /^radar #1.bin/).waitFor();
    expect(readFileSync(onNorth(large.name)).equals(large.buffer)).toBe(true);
    expect(readFileSync(onNorth('notes.txt'), 'utf8')).toContain('Day 1');
    await button(bob, 'Replace').click();
    await sees(bob, 'Uploaded 2 files');
    expect(readFileSync(onNorth('notes.txt'), 'utf8')).toBe('Day 2');
  });

  test('he makes a folder, renames it and deletes it', async () => {
    await link(bob, 'New folder').click();
    await bob.getByRole('dialog').getByLabel('Name').fill('Drafts');
    await inspect(bob, 'new-folder');
    await button(bob, 'Make folder').click();
    await link(bob, /^Drafts/).click();
    await sees(bob, 'This folder is empty');
    await inspect(bob, 'folder-empty');
    await link(bob, 'Field study').click();
    await link(bob, 'Rename Drafts').click();
    await bob.getByRole('textbox', { name: 'Name' }).fill('Final');
    await inspect(bob, 'rename');
    await button(bob, 'Rename').click();
    await link(bob, 'Delete Final').click();
    await sees(bob, 'You cannot undo this');
    await inspect(bob, 'delete');
    expect(await bob.locator(':focus').textContent()).toBe('Cancel');
    expect(existsSync(onNorth('Final'))).toBe(true);
    await button(bob.getByRole('dialog'), 'Delete').click();
    await sees(bob, 'Deleted “Final”');
    expect(existsSync(onNorth('Final'))).toBe(false);
  });

  test('he copies it into his own files, and the page follows the copy through an outage', async () => {
    await menu(bob, 'Shared with me');
    await link(bob, 'Copy to my files').click();
    await sees(bob, 'Where in my files');
    await inspect(bob, 'copy-dialog');
    await north.stop();
    await button(bob.getByRole('dialog'), 'Copy').click();
    await sees(bob, /^Waiting$/);
    await bob.getByRole('progressbar').waitFor();
    await inspect(bob, 'copy-waiting');
    await north.start();
    await sees(bob, /^Done$/);
    await sees(bob, '4 of 4 files');
    expect(readFileSync(join(south.files, 'bob/Field study/notes.txt'), 'utf8')).toBe('Day 2');
  });

  test('a second copy overwrites nothing, and names the file that it left', async () => {
    writeFileSync(join(south.files, 'bob/Field study/notes.txt'), 'His own notes');
    await menu(bob, 'Shared with me');
    await link(bob, 'Copy to my files').click();
    await button(bob.getByRole('dialog'), 'Copy').click();
    await link(bob, 'What was kept').waitFor();
    await inspect(bob, 'copies');
    await link(bob, 'What was kept').click();
    await bob.getByRole('cell', { name: 'notes.txt' }).waitFor();
    await inspect(bob, 'copy-kept');
    expect(readFileSync(join(south.files, 'bob/Field study/notes.txt'), 'utf8')).toBe('His own notes');
  });

  test('Alice sees that it was used, and makes it read-only', async () => {
    await menu(alice, 'My files');
    await link(alice, 'Field study Shared').waitFor();
    await inspect(alice, 'my-files-shared');
    await menu(alice, 'Shared by me');
    await sees(alice, 'last used');
    await link(alice, 'Activity').click();
    await sees(alice, 'Made the folder');
    await inspect(alice, 'activity');
    await link(alice, 'Roll back the last hour').click();
    await inspect(alice, 'rollback');
    await menu(alice, 'Shared by me');
    await link(alice, 'Change').click();
    await alice.getByRole('radio', { name: 'View' }).check();
    await inspect(alice, 'change-share');
    await button(alice, 'Save').click();
    await sees(alice, 'can view');
    await expect
      .poll(async () => (await south.app.sharing.inbox.list({ user: 'bob', groups: [] }))[0].write, { timeout: 10_000 })
      .toBe(false);
    await menu(bob, 'Shared with me');
    await link(bob, 'Browse').click();
    await sees(bob, 'Site map.pdf');
    expect(await button(bob, 'Upload').count()).toBe(0);
  });

  test('while his server is down, her page and the operator’s say so', async () => {
    await south.stop();
    await alice.goto(`${north.url}/ocm/ui/share?path=/Budget.ods`);
    await alice.getByLabel('Share with').fill(`bob@${south.host}`);
    await button(alice, 'Share').click();
    await sees(alice, new RegExp(`${south.host} has been unreachable since \\d\\d:\\d\\d`));
    await inspect(alice, 'sent-waiting');
    await menu(alice, 'Server');
    for (const [tab, text] of [
      ['Health', 'It answered in'],
      ['Peers', 'Unreachable'],
      ['Shares', '/Budget.ods'],
      ['Outbox', 'share from alice'],
    ]) {
      await link(alice.getByRole('navigation', { name: 'Server' }), tab).click();
      await sees(alice, text);
      await inspect(alice, `admin-${tab.toLowerCase()}`);
    }
    await south.start();
    await button(alice, 'Try them all now').click();
    await sees(alice, 'Nothing is waiting');
  });

  test('she revokes it, and his very next click is refused', async () => {
    await menu(alice, 'Shared by me');
    await link(alice, 'Revoke Field study').click();
    await sees(alice, 'loses access at once');
    await inspect(alice, 'revoke');
    await button(alice, 'Revoke').click();
    await sees(alice, 'is no longer shared');
    await link(bob, /^notes.txt/).click();
    await bob.getByRole('alert').waitFor();
    expect(await bob.content()).not.toContain('Day 2');
    await inspect(bob, 'gone');
  });

  test('he removes her from his contacts', async () => {
    await menu(bob, 'Contacts');
    await link(bob, 'Remove').click();
    await sees(bob, 'Shares between you stay');
    await inspect(bob, 'remove-contact');
    await button(bob, 'Remove').click();
    await sees(bob, 'No contacts yet');
  });
});
