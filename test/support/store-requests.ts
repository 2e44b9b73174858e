import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import ssh2 from 'ssh2';
import { pathFromText } from '../../src/dav/path.ts';
import { generateHostKey } from '../../src/sftp/host-key.ts';
import { share } from '../webdav/sent/recipient.ts';
import { cleanUpLater } from './cleanup.ts';
import { freePort } from './ports.ts';
import { passOn, startRelay } from './relay.ts';
import { startSidecar } from './sidecar.ts';
import type { TestStore } from './stores.ts';

const ROUNDS = 5;
const CONTENT = 'x'.repeat(4096);

/** Shares `path` over SFTP with a user of a second sidecar, and signs in as that user. */
async function sftpSession(sidecar, port: number, path: string) {
  const receiver = await startSidecar({ users: ['bob'] });
  const bob = await receiver.app.users.identity('bob');
  const privateKey = generateHostKey();
  const publicKey = ssh2.utils.parseKey(privateKey).getPublicSSH().toString('base64');
  await receiver.app.users.sshKeys.add(bob, `ssh-ed25519 ${publicKey}`);
  const wanted = { user: 'alice', path: pathFromText(path), shareWith: `bob@${receiver.host}` };
  await sidecar.app.sharing.sent.create({ ...wanted, protocols: ['ssh'], write: true });
  const [{ id }] = await receiver.app.sharing.inbox.list(bob);
  const { sshUri } = await receiver.app.sharing.inbox.accept(bob, id);
  const client = new ssh2.Client().on('error', () => {});
  cleanUpLater(() => client.destroy());
  await once(client.connect({ host: '127.0.0.1', port, username: sshUri.split('@')[0], privateKey }), 'ready');
  return promisify(client.sftp).call(client);
}

/**
 * Counts every request that reaches the store for each kind of write through a share, with the trash off. Each count is
 * the median of several, because the store's probe and a new share's first walk fall into one of them.
 */
export async function countStoreRequests(store: TestStore) {
  store.write({ 'alice/counted/from/': '', 'alice/counted/to/': '' });
  let requests = 0;
  const relay = await startRelay(store.port, (relayed) => {
    requests++;
    return passOn(relayed);
  });
  const sftpPort = await freePort();
  const config = {
    store: { ...store.config, url: `http://127.0.0.1:${relay.port}/dav/` },
    trash: { days: 0 },
    sftp: { listen: `127.0.0.1:${sftpPort}` },
  };
  const sidecar = await startSidecar({ config });
  const dav = await share(sidecar, 'counted');
  const sftp = await sftpSession(sidecar, sftpPort, 'counted');

  async function count(write: (round: number) => Promise<unknown>, status?: number) {
    const counts: number[] = [];
    for (let round = 0; round < ROUNDS; round++) {
      const before = requests;
      assert.equal(await write(round), status);
      counts.push(requests - before);
    }
    return counts.sort((a, b) => a - b)[ROUNDS >> 1];
  }
  const counts = {
    put: await count((n) => dav.put(`/from/${n}`, CONTENT), 201),
    mkcol: await count((n) => dav.status('MKCOL', `/from/folder-${n}`), 201),
    rename: await count((n) => dav.transfer('MOVE', `/from/${n}`, `/from/renamed-${n}`), 201),
    move: await count((n) => dav.transfer('MOVE', `/from/renamed-${n}`, `/to/${n}`), 201),
    delete: await count((n) => dav.status('DELETE', `/to/${n}`), 204),
    sftp: await count((n) => promisify(sftp.writeFile).call(sftp, `/to/sftp-${n}`, CONTENT)),
  };
  assert.equal(readFileSync(join(store.directory, 'alice/counted/to/sftp-0'), 'utf8'), CONTENT);
  return { counts, dav };
}
