// Every way to write into a home. Each takes the world, the home and a write, gets ready, and returns the function that
// sends the write and resolves to whether it was acknowledged.
import { once } from 'node:events';
import { basename, dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import ssh2 from 'ssh2';
import { generateHostKey } from '../../../src/sftp/host-key.ts';
import { call, must } from '../../http/api/client.ts';
import { signedIn } from '../../support/page-client.ts';
import { basic } from '../../support/site.ts';
import { FOLDER, type Write } from './tree.ts';
import type { Home, World } from './world.ts';

const SSH_KEY = generateHostKey();
const SSH_PUBLIC_KEY = `ssh-ed25519 ${ssh2.utils.parseKey(SSH_KEY).getPublicSSH().toString('base64')}`;

export const api = ({ sidecar }: World, { user }: Home, method, path, body = undefined) =>
  must(sidecar, basic(user), method, path, body);

const offers = new Map();

/** Shares a path with somebody at the peer. `ask` sends a request as that recipient. */
export async function share(world: World, home: Home, path: string, { recipient = 'ann', ...options } = {}) {
  const { peer, sidecar } = world;
  if (!offers.has(peer)) {
    offers.set(peer, new Map());
    peer.on('POST /ocm/shares', ({ json }) => {
      offers.get(peer).set(json.providerId, json.protocol);
      return { status: 201, json: { recipientPublicKeys: [SSH_PUBLIC_KEY] } };
    });
  }
  const fields = { path, shareWith: `${recipient}@${peer.host}`, write: true, ...options };
  const { id } = await api(world, home, 'POST', '/shares', fields);
  while ((await api(world, home, 'GET', `/shares/${id}`)).state === 'queued') await sleep(50);
  const { webdav, ssh } = offers.get(peer).get(id);
  const authorization = `Bearer ${webdav?.sharedSecret}`;
  async function ask(method: string, below = '', headers = {}) {
    try {
      const response = await fetch(`${sidecar.url}/ocm/dav/${below}`, {
        method,
        headers: { authorization, ...headers },
      });
      return { status: response.status, text: await response.text() };
    } catch {
      // A request is cut when its share ends under it.
      return { status: 0, text: '' };
    }
  }
  return { id, path, authorization, sshUser: ssh?.uri.split('@')[0], ask };
}

function overWebDav(home: Home, base: string, root: string, authorization: string, write: Write) {
  const { method, path, to, content } = write;
  // Some stores want the final slash of a folder.
  const slash = method === 'MKCOL' || home.disk()[path] === FOLDER ? '/' : '';
  const urlOf = (each: string) =>
    base + each.slice(root && root.length + 1).replace(/[^/]+/g, encodeURIComponent) + slash;
  const headers = { authorization, ...(to && { destination: urlOf(to), overwrite: 'T' }) };
  return async () => {
    const response = await fetch(urlOf(path), { method, headers, body: content });
    const text = await response.text();
    home.log.push(`-- answered ${response.status} ${response.ok ? '' : text.split('\n')[0]}`);
    return response.ok && response.status !== 207;
  };
}

export function throughShare(world: World, home: Home, write: Write, { path, authorization }) {
  return overWebDav(home, `${world.sidecar.url}/ocm/dav/`, path, authorization, write);
}

export function passedThrough({ sidecar, storePath }: World, home: Home, write: Write) {
  return overWebDav(home, `${sidecar.url}${storePath}${home.user}/`, '', basic(home.user), write);
}

export async function inThePages({ sidecar }: World, home: Home, { method, path, to, content }: Write) {
  const browser = await signedIn(sidecar, home.user);
  const url = (action, at) => `files/${action}?path=/${at}`;
  const post = (action, at, fields = {}) =>
    browser.send(url(action, at), { method: 'POST', body: new URLSearchParams({ csrf: browser.csrf, ...fields }) });
  const send = {
    PUT: () => browser.upload(`${url('upload', dirname(path))}&name=${basename(path)}&overwrite=true`, content),
    MKCOL: () => post('new-folder', dirname(path), { name: basename(path) }),
    MOVE: () => post('rename', path, { name: basename(to) }),
    DELETE: () => post('delete', path),
  }[method];
  return async () => {
    const { status, location } = await send();
    // A form that fails leads back to itself.
    return status === 204 || (status === 303 && !/new-folder|rename|delete/.test(location));
  };
}

export async function overSftp(world: World, home: Home, { method, path, to, content }: Write, { path: root }) {
  const { sshUser } = await share(world, home, root, { recipient: 'sam', protocols: ['ssh'] });
  const isFolder = home.disk()[path] === FOLDER;
  const inShare = (each: string) => each.slice(root.length);
  return async () => {
    const ssh = new ssh2.Client().on('error', () => {});
    const closed = new Promise((resolve) => ssh.once('close', () => resolve(false)));
    async function send() {
      await once(
        ssh.connect({ host: '127.0.0.1', port: world.sftpPort, username: sshUser, privateKey: SSH_KEY }),
        'ready',
      );
      const sftp = await promisify(ssh.sftp).call(ssh);
      const call = (name, ...args) => promisify(sftp[name]).call(sftp, ...args);
      if (method === 'MKCOL') await call('mkdir', inShare(path));
      if (method === 'DELETE') await call(isFolder ? 'rmdir' : 'unlink', inShare(path));
      if (method === 'MOVE') await call('rename', inShare(path), inShare(to));
      if (method === 'PUT') {
        const handle = await call('open', inShare(path), 'w');
        await call('write', handle, Buffer.from(content), 0, content.length, 0);
        await call('close', handle);
      }
      return true;
    }
    return Promise.race([send(), closed]).finally(() => ssh.end());
  };
}

/** The peer shares a folder that holds the one file, and the owner copies it over the file's folder. */
export async function byCopyJob(world: World, home: Home, { path, content }: Write) {
  const { peer, sidecar } = world;
  const root = `/files/${home.user}/`;
  const entry = (href, properties) =>
    `<response><href>${href}</href><propstat><prop>${properties}</prop><status>HTTP/1.1 200 OK</status></propstat></response>`;
  const folder = entry(root, '<resourcetype><collection/></resourcetype>');
  const file = entry(root + basename(path), `<resourcetype/><getcontentlength>${content.length}</getcontentlength>`);
  peer.on(`* ${root.slice(0, -1)}*`, ({ method, path: asked, headers }) => {
    if (method !== 'PROPFIND') return { body: content, headers: { 'content-length': content.length } };
    const entries = asked.endsWith(basename(path)) ? file : folder + (headers.depth === '0' ? '' : file);
    return { status: 207, body: `<multistatus xmlns="DAV:">${entries}</multistatus>` };
  });
  const offer = peer.share(`${home.user}@${sidecar.host}`, { resourceType: 'folder' });
  offer.protocol.webdav.uri = peer.url + root;
  await peer.post(`${sidecar.url}/ocm/shares`, offer);
  const [{ id: shareId }] = await api(world, home, 'GET', '/inbox');
  await api(world, home, 'POST', `/inbox/${shareId}/accept`);
  return async () => {
    let job = await api(world, home, 'POST', '/copies', { shareId, destination: dirname(path), overwrite: true });
    while (['queued', 'running'].includes(job.state)) {
      await sleep(50);
      job = await api(world, home, 'GET', `/copies/${job.id}`);
    }
    return job.state === 'done';
  };
}

export function asOwner({ sidecar }: World, home: Home, write: Write) {
  return overWebDav(home, `${sidecar.url}/ocm/files/home/`, '', basic(home.user), write);
}

/** Restores the newest item of the trash. */
export async function byRestore(world: World, home: Home) {
  const [{ id }] = await api(world, home, 'GET', '/trash');
  return () => api(world, home, 'POST', `/trash/${id}/restore`, {}).then(() => true);
}

export function byRollback(world: World, home: Home, _: Write, { id }) {
  return async () => {
    const to = new Date(Date.now() - 7_200_000).toISOString();
    let rollback = await api(world, home, 'POST', `/shares/${id}/rollback`, { to });
    while (rollback.state === 'running') {
      await sleep(50);
      rollback = await api(world, home, 'GET', `/shares/${id}/rollback`);
    }
    return rollback.state === 'done';
  };
}

export async function hasRollback({ sidecar }: World, { user }: Home, { id }) {
  return (await call(sidecar, basic(user), 'GET', `/shares/${id}/rollback`)).status === 200;
}
