import { execFile } from 'node:child_process';
import { readFileSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { shareWithBob } from '../../sharing/received/pair.ts';
import { scratchFolder } from '../../support/cleanup.ts';
import { passwordOf, startSidecar } from '../../support/sidecar.ts';
import { writeFiles } from '../../support/site.ts';
import { run } from '../../support/spawn.ts';
import { EVERY_STORE, required, startStore } from '../../support/stores.ts';
import { share } from '../../webdav/sent/recipient.ts';

const TIME = new Date('2020-02-03T04:05:06Z');

/** rclone with one remote, `ocm:`, and no retries. Gives its log. Its `owncloud` vendor sends `X-OC-Mtime`. */
function rcloneFor(url, remote) {
  const settings = Object.entries({ type: 'webdav', vendor: 'owncloud', url, ...remote });
  const env = Object.fromEntries(settings.map(([key, value]) => [`RCLONE_CONFIG_OCM_${key.toUpperCase()}`, value]));
  env.HOME = scratchFolder();
  return async (...args) => {
    const flags = ['-v', '--retries=1', '--low-level-retries=1'];
    const { status, stderr } = await run(required('/usr/bin/rclone', 'rclone'), [...args, ...flags], { env });
    expect(status, stderr).toBe(0);
    return stderr;
  };
}

function oldTree(files) {
  const folder = scratchFolder();
  writeFiles(folder, files);
  for (const path of Object.keys(files)) utimesSync(join(folder, path), TIME, TIME);
  return folder;
}

describe.each([...EVERY_STORE, 'embedded'])('through a share on %s', (kind) => {
  let [sidecar, dav] = [];
  beforeAll(async () => {
    const files = { 'alice/shared/': '' };
    const site =
      kind === 'embedded'
        ? { files, users: ['alice'] }
        : { config: { store: (await startStore(kind, { files })).config } };
    sidecar = await startSidecar(site);
    dav = await share(sidecar, 'shared');
  });

  test('a second rclone sync transfers nothing, also after the folder is renamed', async () => {
    const rclone = rcloneFor(sidecar.url + dav.root, { bearer_token: dav.secret });
    const local = oldTree({ 'a.txt': 'a', 'sub/b c.txt': 'b', empty: '' });
    expect((await rclone('sync', local, 'ocm:tree')).match(/Copied/g)).toHaveLength(3);
    expect(await dav.transfer('MOVE', '/tree', '/renamed')).toBe(201);
    expect(await rclone('sync', local, 'ocm:renamed')).toMatch(/nothing to transfer/);
  });

  test('a file is saved as Windows and Word do it', async () => {
    const lockinfo = `<D:lockinfo xmlns:D="DAV:"><D:lockscope><D:exclusive/></D:lockscope><D:locktype><D:write/></D:locktype>
      <D:owner><D:href>OFFICE\\bob</D:href></D:owner></D:lockinfo>`;
    const patch = `<D:propertyupdate xmlns:D="DAV:" xmlns:Z="urn:schemas-microsoft-com:"><D:set><D:prop>
      <Z:Win32LastModifiedTime>${TIME.toUTCString()}</Z:Win32LastModifiedTime>
      <Z:Win32FileAttributes>00000020</Z:Win32FileAttributes></D:prop></D:set></D:propertyupdate>`;
    expect(await dav.put('/a.docx', '')).toBe(201);
    const locked = await dav.ask('LOCK', '/a.docx', { timeout: 'Second-3600' }, lockinfo);
    expect([locked.status, await dav.put('/a.docx', 'another')]).toEqual([200, 423]);
    // The lock is lighttpd's own there, and it keeps only an owner's text.
    expect(locked.text.includes('OFFICE\\bob')).toBe(kind !== 'lighttpd');
    const token = locked.headers['lock-token'];
    expect(await dav.put('/a.docx', 'text', { if: `(${token})` })).toBe(204);
    const patched = await dav.ask('PROPPATCH', '/a.docx', { if: `(${token})` }, patch);
    expect(patched.text.match(/HTTP\/1.1 \d+/g)).toEqual(['HTTP/1.1 200']);
    expect(await dav.status('UNLOCK', '/a.docx', { 'lock-token': token })).toBe(204);
    expect(await dav.stat('/a.docx', '')).toMatchObject({
      getlastmodified: TIME.toUTCString(),
      '{urn:schemas-microsoft-com:}Win32FileAttributes': '00000020',
    });
  });
});

describe('/ocm/files/', () => {
  let [sender, receiver, store] = [];
  beforeAll(async () => {
    sender = await startSidecar({ users: ['alice'], files: { 'alice/proj/theirs.txt': 'theirs' } });
    store = await startStore('nginx', { users: ['bob'], files: { 'bob/mine.txt': 'mine' } });
    receiver = await startSidecar({ config: { store: store.config } });
    await shareWithBob(sender, receiver, 'proj', { write: true });
  });
  const read = (...path) => readFileSync(join(...path), 'utf8');

  test('rclone bisync carries changes both ways, in the home and in a received share', async () => {
    const pass = (await run('rclone', ['obscure', passwordOf('bob')])).stdout.trim();
    const rclone = rcloneFor(`${receiver.url}/ocm/files/`, { user: 'bob', pass });
    const local = oldTree({ 'home/new.txt': 'new', 'home/gone.txt': 'gone' });
    const bisync = (...flags) => rclone('bisync', local, 'ocm:', ...flags);
    await bisync('--resync');
    expect([read(local, 'received/proj/theirs.txt'), read(store.directory, 'bob/new.txt')]).toEqual(['theirs', 'new']);

    writeFileSync(join(local, 'received/proj/added.txt'), 'added');
    rmSync(join(local, 'home/gone.txt'));
    store.write({ 'bob/new.txt': 'changed on the store' });
    await bisync();
    expect([read(sender.files, 'alice/proj/added.txt'), read(local, 'home/new.txt')]).toEqual([
      'added',
      'changed on the store',
    ]);
    expect(statSync(join(store.directory, 'bob/gone.txt'), { throwIfNoEntry: false })).toBeUndefined();
    expect(await bisync()).toMatch(/No changes found/);
  });

  test('cadaver walks down from the top, locks, sets a property and moves a file into a received share', async () => {
    const home = oldTree({ 'up.txt': 'up', '.netrc': `machine 127.0.0.1 login bob password ${passwordOf('bob')}\n` });
    const commands = `cd ocm\ncd files\nls\ncd home\nput up.txt\nlock up.txt\nput up.txt\npropset up.txt colour red
      unlock up.txt\nmove up.txt ../received/proj/\ncd ../received/proj\npropget up.txt colour\nget theirs.txt down.txt\n`;
    const output = await new Promise((resolve) => {
      const options = { cwd: home, env: { HOME: home } };
      const program = required('/usr/bin/cadaver', 'cadaver');
      execFile(program, [`${receiver.url}/`], options, (_, stdout) => resolve(stdout)).stdin.end(commands);
    });
    expect(output).toMatch(/Coll: +spaces.*colour is: red/s);
    expect(output).not.toMatch(/failed|could not/i);
    expect([read(sender.files, 'alice/proj/up.txt'), read(home, 'down.txt')]).toEqual(['up', 'theirs']);
  });
});
