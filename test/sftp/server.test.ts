import { createHash, randomBytes } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { connect, Server } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import ssh2 from 'ssh2';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { generateHostKey } from '../../src/sftp/host-key.ts';
import { startSftp } from '../../src/sftp/index.ts';
import {
  MAX_ANONYMOUS_PER_ADDRESS,
  MAX_CONNECTIONS_PER_PEER,
  MAX_CONNECTIONS_PER_SHARE,
  MAX_HANDLES,
  MAX_HANDLES_PER_PEER,
  MAX_SESSIONS,
} from '../../src/sftp/limits.ts';
import { encode, REQUEST, string } from '../../src/sftp/packets.ts';
import { bob, eventually, shareWithBob } from '../sharing/received/pair.ts';
import { freePort } from '../support/ports.ts';
import { startSidecar } from '../support/sidecar.ts';
import { writeFiles } from '../support/site.ts';

const [NO_SUCH_FILE, DENIED, FAILURE, UNSUPPORTED] = [2, 3, 4, 8];
const privateKey = generateHostKey();
const publicBlob = ssh2.utils.parseKey(privateKey).getPublicSSH();
const clients = [];
let [a, b, port, hostKey] = [];
let shares = 0;

beforeAll(async () => {
  port = await freePort();
  a = await startSidecar({
    users: ['alice'],
    files: { 'alice/secret.txt': 'private' },
    config: { sftp: { listen: `127.0.0.1:${port}` } },
  });
  b = await startSidecar({ users: ['bob'] });
  await b.app.users.sshKeys.add(bob, `ssh-ed25519 ${publicBlob.toString('base64')} laptop`);
});

afterEach(() => {
  vi.useRealTimers();
  for (const client of clients.splice(0)) client.destroy();
});

async function signIn(username, options = { privateKey }) {
  const client = new ssh2.Client().on('error', () => {});
  clients.push(client);
  const hostVerifier = (key) => {
    hostKey = key;
    return true;
  };
  await new Promise((resolve, reject) => {
    client
      .once('ready', resolve)
      .once('error', reject)
      .once('close', () => reject(new Error('closed')));
    client.connect({ host: '127.0.0.1', port, username, hostVerifier, ...options });
  });
  return client;
}

/** A new share of a new folder, and a session in it whose methods return promises. */
async function open(files = {}, { below = '', ...options } = { write: true }) {
  const name = `proj${shares++}`;
  const folder = join(a.files, 'alice', name);
  writeFiles(folder, { '/': '', ...files });
  const share = await shareWithBob(a, b, `${name}/${below}`, { protocols: ['ssh'], ...options });
  const username = share.sshUri.split('@')[0];
  const client = await signIn(username);
  const closed = new Promise((resolve) => client.once('close', resolve));
  const raw = await promisify(client.sftp).call(client);
  const sftp = new Proxy({}, { get: (_, method) => promisify(raw[method]).bind(raw) });
  return {
    share,
    username,
    client,
    closed,
    raw,
    sftp,
    folder,
    onDisk: (path) => readFileSync(join(folder, path), 'utf8'),
  };
}

const codeOf = (call) =>
  call.then(
    () => 'no error',
    ({ code }) => code,
  );
const namesIn = async (sftp, path) => (await sftp.readdir(path)).map(({ filename }) => filename).sort();

describe('files', () => {
  test('lists, downloads, uploads, renames and deletes', async () => {
    const { sftp, folder, onDisk } = await open({ 'a b é.txt': 'hello', 'sub/': '' });
    expect(await namesIn(sftp, '.')).toEqual(['a b é.txt', 'sub']);
    expect((await sftp.stat('/a b é.txt')).size).toBe(5);
    expect((await sftp.stat('sub')).isDirectory()).toBe(true);
    expect(String(await sftp.readFile('a b é.txt'))).toBe('hello');
    await sftp.mkdir('new');
    await sftp.writeFile('new/x', 'fresh');
    await sftp.writeFile('empty', '');
    await sftp.rename('new/x', 'sub/y');
    await sftp.rmdir('new');
    await sftp.unlink('a b é.txt');
    expect([readdirSync(folder).sort(), onDisk('sub/y'), onDisk('empty')]).toEqual([['empty', 'sub'], 'fresh', '']);
  });

  test('a file larger than the SSH window arrives whole in both directions', async () => {
    const content = randomBytes(5 * 1024 * 1024 + 17);
    const { sftp, folder } = await open({ 'big.bin': content });
    await sftp.fastGet('big.bin', join(b.folder, 'big.bin'));
    await sftp.fastPut(join(b.folder, 'big.bin'), 'back.bin');
    expect(readFileSync(join(folder, 'back.bin')).equals(content)).toBe(true);
  });

  test('a folder of more names than one reply takes is listed whole', async () => {
    const files = Object.fromEntries(Array.from({ length: 230 }, (_, n) => [`f${n}`, '']));
    expect(await namesIn((await open(files)).sftp, '/')).toEqual(Object.keys(files).sort());
  });

  test('reads at any offset, appends and truncates', async () => {
    const { sftp, onDisk } = await open({ f: '0123456789' });
    const handle = await sftp.open('f', 'r');
    const piece = Buffer.alloc(4);
    await sftp.read(handle, piece, 0, 2, 7);
    await sftp.read(handle, piece, 2, 2, 1);
    expect(String(piece)).toBe('7812');
    await sftp.appendFile('f', 'ab');
    expect(onDisk('f')).toBe('0123456789ab');
    await sftp.setstat('f', { size: 3 });
    expect(onDisk('f')).toBe('012');
  });

  test('a new file can be looked at before it is closed, as sshfs does', async () => {
    const { sftp } = await open();
    await sftp.write(await sftp.open('new', 'w'), Buffer.from('abc'), 0, 3, 0);
    expect((await sftp.lstat('new')).size).toBe(3);
  });

  const put = (sftp, handle, offset, text) => sftp.write(handle, Buffer.from(text), 0, text.length, offset);

  test('a writer can go back, as for a ZIP, and another handle reads what is not stored yet', async () => {
    const { sftp, onDisk } = await open();
    const handle = await sftp.open('a.zip', 'w');
    await put(sftp, handle, 0, '????content');
    await put(sftp, handle, 0, 'head');
    expect(String(await sftp.readFile('a.zip'))).toBe('headcontent');
    await sftp.close(handle);
    expect(onDisk('a.zip')).toBe('headcontent');
  });

  test('an update in place is stored, unless somebody else has saved the file meanwhile', async () => {
    const { sftp, folder, onDisk } = await open({ mine: '0123456789', theirs: '0123456789' });
    const [mine, theirs] = [await sftp.open('mine', 'r+'), await sftp.open('theirs', 'r+')];
    for (const handle of [mine, theirs]) for (const offset of [7, 2]) await put(sftp, handle, offset, 'x');
    writeFileSync(join(folder, 'theirs'), 'abcdefghij');
    expect([await codeOf(sftp.close(mine)), await codeOf(sftp.close(theirs))]).toEqual(['no error', FAILURE]);
    expect(['mine', 'theirs'].map(onDisk)).toEqual(['01x3456x89', 'abcdefghij']);
  });

  test('an open file can be renamed, with its folder too, and closing one that is gone brings nothing back', async () => {
    const { sftp, folder, onDisk } = await open({ 'dir/report': 'old' });
    const [saved, replaced] = [await sftp.open('dir/temporary', 'wx'), await sftp.open('dir/report', 'r+')];
    const removed = await sftp.open('dir/journal', 'w');
    for (const handle of [saved, replaced, removed]) await put(sftp, handle, 0, handle === saved ? 'new' : 'gone');
    await sftp.unlink('dir/journal');
    await sftp.ext_openssh_rename('dir/temporary', 'dir/report');
    await sftp.rename('dir', 'moved');
    await put(sftp, saved, 3, ' and more');
    for (const handle of [saved, replaced, removed]) await sftp.close(handle);
    expect(readdirSync(folder, { recursive: true }).sort()).toEqual(['moved', 'moved/report']);
    expect(onDisk('moved/report')).toBe('new and more');
  });

  test('a time is kept, whether it is set before the file is closed or after', async () => {
    const { sftp } = await open({ after: 'x' });
    const handle = await sftp.open('before', 'w');
    await put(sftp, handle, 0, 'x');
    await sftp.fsetstat(handle, { mode: 0o644, uid: 1, gid: 1, atime: 1, mtime: 1e9 });
    await sftp.close(handle);
    await sftp.utimes('after', 1, 1e9);
    expect((await sftp.readdir('/')).map(({ attrs }) => attrs.mtime)).toEqual([1e9, 1e9]);
  });

  test('an upload that breaks off leaves the old file whole', async () => {
    const { sftp, client, username, onDisk } = await open({ f: 'old' });
    await sftp.write(await sftp.open('f', 'w'), Buffer.alloc(30_000), 0, 30_000, 0);
    client.destroy();
    const again = await signIn(username);
    const raw = await promisify(again.sftp).call(again);
    expect(String(await promisify(raw.readFile).call(raw, 'f'))).toBe('old');
    expect(onDisk('f')).toBe('old');
  });

  test('nothing is lost to the wider meaning of DELETE and MOVE in WebDAV', async () => {
    const { sftp, onDisk } = await open({ 'full/f': 'kept', x: 'x', y: 'y' });
    expect(await codeOf(sftp.rmdir('full'))).toBe(FAILURE);
    expect(await codeOf(sftp.unlink('full'))).toBe(FAILURE);
    expect(await codeOf(sftp.rename('x', 'y'))).toBe(FAILURE);
    expect(await codeOf(sftp.open('x', 'wx'))).toBe(FAILURE);
    expect(await codeOf(sftp.ext_openssh_rename('x', 'full'))).toBe(FAILURE);
    expect(['full/f', 'x', 'y'].map(onDisk)).toEqual(['kept', 'x', 'y']);
    await sftp.ext_openssh_rename('x', 'y');
    expect(onDisk('y')).toBe('x');
  });

  test('a share of one file is a folder that holds only that file', async () => {
    const { sftp, onDisk } = await open(
      { 'report.txt': 'v1', 'other.txt': 'no' },
      { below: 'report.txt', write: true },
    );
    expect(await namesIn(sftp, '/')).toEqual(['report.txt']);
    expect(await codeOf(sftp.readFile('other.txt'))).toBe(NO_SUCH_FILE);
    expect(await codeOf(sftp.writeFile('other.txt', 'x'))).toBe(DENIED);
    expect(await codeOf(sftp.unlink('report.txt'))).toBe(DENIED);
    await sftp.writeFile('report.txt', 'v2');
    expect(['report.txt', 'other.txt'].map(onDisk)).toEqual(['v2', 'no']);
  });
});

describe('confinement', () => {
  test('no path leads out, and the root and reserved names are protected', async () => {
    const { sftp, folder } = await open();
    expect(await sftp.realpath('../../..')).toBe('/');
    for (const path of ['../secret.txt', '/../secret.txt', '%2e%2e/secret.txt', '..\\secret.txt']) {
      expect([NO_SUCH_FILE, FAILURE], path).toContain(await codeOf(sftp.readFile(path)));
    }
    expect(await codeOf(sftp.rmdir('/'))).toBe(DENIED);
    expect(await codeOf(sftp.rename('/', '/x'))).toBe(DENIED);
    expect(await codeOf(sftp.symlink('../secret.txt', 'link'))).toBe(UNSUPPORTED);
    expect(await codeOf(sftp.writeFile('.htaccess', 'x'))).toBe(DENIED);
    await sftp.writeFile('../out', 'x');
    expect([readdirSync(folder), existsSync(join(folder, '../out'))]).toEqual([['out'], false]);
  });

  test('a read-only share refuses every change', async () => {
    const { sftp, folder, onDisk } = await open({ f: 'old', 'd/': '' }, { write: false });
    const reading = await sftp.open('f', 'r');
    const changes = [
      sftp.open('f', 'w'),
      sftp.open('f', 'r+'),
      sftp.open('new', 'w'),
      sftp.write(reading, Buffer.of(1), 0, 1, 0),
      sftp.setstat('f', { size: 0 }),
      sftp.mkdir('e'),
      sftp.rmdir('d'),
      sftp.unlink('f'),
      sftp.rename('f', 'g'),
      sftp.ext_openssh_rename('f', 'g'),
    ].map(codeOf);
    expect(await Promise.all(changes)).toEqual(changes.map(() => DENIED));
    expect([readdirSync(folder).sort(), onDisk('f')]).toEqual([['d', 'f'], 'old']);
  });

  test('there is no shell, command, other subsystem or forwarding', async () => {
    const { client } = await open();
    const call = (method, ...args) => promisify(client[method]).call(client, ...args);
    await expect(call('shell', false)).rejects.toThrow(/shell/);
    await expect(call('exec', 'true')).rejects.toThrow(/exec/);
    await expect(call('subsys', 'other')).rejects.toThrow(/subsystem/);
    await expect(call('forwardOut', '127.0.0.1', 1, '127.0.0.1', a.port)).rejects.toThrow(/open failure/);
    await expect(call('forwardIn', '127.0.0.1', 0)).rejects.toThrow(/bind/);
  });
});

describe('signing in', () => {
  test('only a returned key opens a share, and only one that offers SSH', async () => {
    const { username } = await open();
    writeFiles(a.files, { 'alice/plain/': '' });
    const plain = await a.app.sharing.sent.grant((await shareWithBob(a, b, 'plain')).sent.id);
    await expect(signIn(username, { privateKey: generateHostKey() })).rejects.toThrow(/authentication/);
    await expect(signIn(username, { password: 'alice-password' })).rejects.toThrow(/authentication/);
    await expect(signIn('alice')).rejects.toThrow(/authentication/);
    await expect(signIn(plain.key)).rejects.toThrow(/authentication/);
  });

  test('the public key alone, signed for by another, opens nothing', async () => {
    const { username } = await open();
    const key = ssh2.utils.parseKey(generateHostKey());
    key.getPublicSSH = () => publicBlob;
    await expect(signIn(username, { authHandler: [{ type: 'publickey', username, key }] })).rejects.toThrow(
      /authentication/,
    );
  });

  test('the host key outlasts a restart, and is stored sealed', async () => {
    const { username, closed } = await open();
    const before = hostKey;
    await a.restart();
    await closed;
    await signIn(username);
    expect(hostKey).toEqual(before);
    const { fingerprint } = a.logs.findLast((line) => line.fingerprint);
    expect(`${fingerprint}=`).toBe(`SHA256:${createHash('sha256').update(before).digest('base64')}`);
    expect(JSON.stringify(await a.app.db.sql.selectFrom('sshHostKeys').selectAll().execute())).not.toContain('PRIVATE');
  });
});

describe('open connections end', () => {
  test('when the share is revoked, and no other does', async () => {
    const [revoked, other] = [await open(), await open({ f: 'x' })];
    await a.app.sharing.sent.revoke(revoked.share.sent.id, 'alice');
    await revoked.closed;
    await expect(signIn(revoked.username)).rejects.toThrow(/authentication/);
    expect(await namesIn(other.sftp, '/')).toEqual(['f']);
  });

  test('when it turns read-only, and the running upload is dropped', async () => {
    const { sftp, share, closed, onDisk } = await open({ f: 'old' });
    await sftp.write(await sftp.open('f', 'w'), Buffer.from('new'), 0, 3, 0);
    await a.app.sharing.sent.update(share.sent.id, { write: false }, 'alice');
    await closed;
    expect(onDisk('f')).toBe('old');
  });

  test('when its peer is denied', async () => {
    const { closed, username } = await open();
    a.reload({ peers: { deny: [b.host] } });
    await closed;
    await expect(signIn(username)).rejects.toThrow(/authentication/);
    a.reload({ peers: { deny: [] } });
  });

  test("when its owner's home becomes read-only, and it then opens for reading", async () => {
    const { closed, username } = await open({ f: 'x' });
    a.reload({ users: { alice: { readOnly: true } } });
    await closed;
    const client = await signIn(username);
    const raw = await promisify(client.sftp).call(client);
    expect(String(await promisify(raw.readFile).call(raw, 'f'))).toBe('x');
    expect(await codeOf(promisify(raw.unlink).call(raw, 'f'))).toBe(DENIED);
    a.reload({ users: { alice: { readOnly: false } } });
  });

  test('when it expires', async () => {
    const { closed, username } = await open({}, { expiresAt: Date.now() + 120_000 });
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 121_000 });
    await closed;
    await expect(signIn(username)).rejects.toThrow(/authentication/);
  });
});

describe('a stop', () => {
  /** A second listener for the same shares. */
  async function withServer(work) {
    const first = port;
    port = await freePort();
    const settings = { current: { ...a.app.settings.current, sftp: { listen: `127.0.0.1:${port}` } } };
    await work(await startSftp({ ...a.app, settings })).finally(() => (port = first));
  }

  test('ends idle connections, and lets an upload finish', () =>
    withServer(async (server) => {
      const [{ sftp, onDisk }, idle] = [await open(), await open()];
      const handle = await sftp.open('f', 'w');
      const stopped = server.stop(600_000);
      await idle.closed;
      await sftp.write(handle, Buffer.from('whole'), 0, 5, 0);
      await sftp.close(handle);
      await stopped;
      expect(onDisk('f')).toBe('whole');
    }));

  test('cuts an upload at its deadline', () =>
    withServer(async (server) => {
      const { sftp, closed, onDisk } = await open({ f: 'old' });
      await sftp.write(await sftp.open('f', 'w'), Buffer.from('new'), 0, 3, 0);
      await Promise.all([server.stop(100), closed]);
      expect(onDisk('f')).toBe('old');
    }));
});

describe('limits', () => {
  test('on the connections of one share, and of one peer', async () => {
    const usernames = [];
    for (let held = 0; held < MAX_CONNECTIONS_PER_PEER; held++) {
      if (held % MAX_CONNECTIONS_PER_SHARE === 0) usernames.push((await open()).username);
      else await signIn(usernames.at(-1));
      if (held === MAX_CONNECTIONS_PER_SHARE - 1) await expect(signIn(usernames[0])).rejects.toThrow();
    }
    await expect(open()).rejects.toThrow();
    expect(a.logs.filter(({ reason }) => reason?.includes('too many connections'))).toHaveLength(2);
  }, 300_000);

  test('on sessions and open files', async () => {
    const { sftp, client } = await open({ f: 'x' });
    const handles = await Promise.all(Array.from({ length: MAX_HANDLES }, () => sftp.open('f', 'r')));
    await expect(sftp.open('f', 'r')).rejects.toThrow(`At most ${MAX_HANDLES}`);
    await sftp.close(handles[0]);
    await sftp.open('f', 'r');
    for (let more = 1; more < MAX_SESSIONS; more++) await promisify(client.sftp).call(client);
    await expect(promisify(client.sftp).call(client)).rejects.toThrow(/open failure/);
  });

  test("on the open files in all of a peer's sessions", async () => {
    const { sftp, username } = await open({ f: 'x' });
    let last = null;
    for (let held = 0; held < MAX_HANDLES_PER_PEER; held += MAX_HANDLES) {
      last = await signIn(username);
      const raw = await promisify(last.sftp).call(last);
      await Promise.all(Array.from({ length: MAX_HANDLES }, () => promisify(raw.open).call(raw, 'f', 'r')));
    }
    await expect(sftp.open('f', 'r')).rejects.toThrow('too many files');
    last.destroy();
    await eventually(() => sftp.open('f', 'r'));
  }, 300_000);

  test('on connections that do not sign in, which disturb no one who has', async () => {
    const { sftp } = await open({ f: 'x' });
    let refused = 0;
    for (let n = 0; n < MAX_ANONYMOUS_PER_ADDRESS + 3; n++) {
      clients.push(
        connect(port, '127.0.0.1')
          .on('error', () => {})
          .on('close', () => refused++)
          .resume(),
      );
    }
    await eventually(() => expect(refused).toBe(3));
    expect(await namesIn(sftp, '/')).toEqual(['f']);
  });

  test.each([
    ['one IPv6 /64', (n) => `2001:db8:0:1::${n}`, 3],
    ['two of them', (n) => `2001:db8:0:${2 + (n % 2)}::${n}`, 0],
  ])('on such connections from %s', async (_, addressOf, refused) => {
    // Loopback has one IPv6 address, so the server is told of others.
    const { emit } = Server.prototype;
    let accepted = 0;
    const spy = vi.spyOn(Server.prototype, 'emit').mockImplementation(function (event, socket, ...rest) {
      if (event === 'connection' && this.listening)
        Object.defineProperty(socket, 'remoteAddress', { value: addressOf(++accepted) });
      return emit.call(this, event, socket, ...rest);
    });
    const outcomes = Array.from({ length: MAX_ANONYMOUS_PER_ADDRESS + 3 }, () => {
      const socket = connect(port, '127.0.0.1').on('error', () => {});
      clients.push(socket);
      return new Promise((resolve) =>
        socket.once('data', () => resolve('greeted')).once('close', () => resolve('refused')),
      );
    });
    const all = await Promise.all(outcomes).finally(() => spy.mockRestore());
    expect(all.filter((outcome) => outcome === 'refused')).toHaveLength(refused);
  });

  test('a client that asks without reading, and sends past its window, is cut off', async () => {
    const { client, closed } = await open();
    const channel = await promisify(client.subsys).call(client, 'sftp');
    const request = encode(1, { type: REQUEST.REALPATH, fields: string('x'.repeat(4000)) });
    // ssh2 drops the excess only if a packet happens to end exactly where the window does.
    Object.assign(channel.on('error', () => {}).outgoing, { window: 2 ** 31, packetSize: 30_001 });
    channel.write(Buffer.alloc(request.length * 5000, request));
    await closed;
    expect(a.logs.some(({ reason }) => reason === 'it ignores flow control')).toBe(true);
  });

  test('a client that stalls a key exchange is not worked for until it goes on', async () => {
    const [{ client, raw, folder }, other] = [await open(), await open()];
    const names = ['a', 'b', 'c'];
    // One write, so that the server has begun the exchange before its first answer.
    client._sock.pause().cork();
    const made = names.map((name) => promisify(raw.mkdir).call(raw, name));
    client._protocol.rekey();
    client._sock.uncork();
    await eventually(() => expect(readdirSync(folder)).toContain('a'));
    for (const name of [...names, 'd', 'e']) await other.sftp.mkdir(name);
    expect(readdirSync(folder)).toEqual(['a']);
    client._sock.resume();
    await Promise.all(made);
    expect(readdirSync(folder).sort()).toEqual(names);
  });

  test('a client is cut off that takes only empty packets, for which ssh2 would loop for ever', async () => {
    const { client, closed } = await open();
    const { session } = client._protocol;
    client._protocol.session = (channel, window) => session.call(client._protocol, channel, window, 0);
    client.sftp(() => {});
    await closed;
    expect(a.logs.some(({ reason }) => reason === 'its packets are too small')).toBe(true);
  });

  test('rubbish in place of SFTP ends that connection alone', async () => {
    const [broken, other] = [await open(), await open({ f: 'x' })];
    (await promisify(broken.client.subsys).call(broken.client, 'sftp')).write('GET / HTTP/1.1\r\n\r\n');
    await broken.closed;
    expect(await namesIn(other.sftp, '/')).toEqual(['f']);
  });
});
