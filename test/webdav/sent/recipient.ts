import { once } from 'node:events';
import http from 'node:http';
import { SaxesParser } from 'saxes';
import { pathFromText } from '../../../src/dav/path.ts';
import { startFakePeer } from '../../support/fake-peer.ts';

/** What Nextcloud asks for, with the property that only its newest releases add. */
export const PEER_PROPFIND = `<?xml version="1.0"?><d:propfind xmlns:d="DAV:"><d:prop>
  <d:getlastmodified/><d:getcontentlength/><d:getcontenttype/><d:resourcetype/><d:getetag/><d:quota-available-bytes/>
  <x:permissions xmlns:x="http://owncloud.org/ns"/>
  <x:share-permissions xmlns:x="http://open-collaboration-services.org/ns"/>
  <x:share-permissions xmlns:x="http://open-cloud-mesh.org/ns"/></d:prop></d:propfind>`;

export const LOCKINFO = `<lockinfo xmlns="DAV:"><lockscope><exclusive/></lockscope><locktype><write/></locktype>
  <owner>bob</owner></lockinfo>`;

const PREFIXES = {
  'DAV:': '',
  'http://owncloud.org/ns': 'oc:',
  'http://open-collaboration-services.org/ns': 'ocs:',
  'http://open-cloud-mesh.org/ns': 'ocm:',
};

/** A multistatus as `[{ href, isFolder, getetag, 'oc:permissions', … }]`, read without the sidecar's own reader. */
export function entriesOf(xml) {
  const parser = new SaxesParser({ xmlns: true });
  const entries = [];
  const open = [];
  let found = {};
  parser.on('opentag', ({ uri, local }) => {
    open.push({ name: (PREFIXES[uri] ?? `{${uri}}`) + local, text: '' });
    if (open.length === 2) entries.push({ isFolder: false });
    if (local === 'collection') entries.at(-1).isFolder = true;
  });
  parser.on('text', (text) => {
    for (const element of open) element.text += text;
  });
  parser.on('closetag', () => {
    const { name, text } = open.pop();
    if (open.length === 2 && name !== 'propstat') entries.at(-1)[name] = text;
    if (open.length === 4) found[name] = text;
    if (open.length !== 3 || name !== 'status') return;
    if (text.includes(' 200 ')) Object.assign(entries.at(-1), found);
    found = {};
  });
  parser.write(xml).close();
  return entries;
}

/** Starts a request whose path goes out exactly as given. `reply` rejects if the connection breaks. */
function begin(port, method, path, headers) {
  const request = http.request({ host: '127.0.0.1', port, method, path, headers, agent: false });
  request.on('error', () => {});
  const reply = once(request, 'response').then(async ([response]) => {
    const bytes = Buffer.concat(await response.toArray());
    return { status: response.statusCode, headers: response.headers, bytes, text: bytes.toString() };
  });
  reply.catch(() => {});
  return { request, reply };
}

export function send(port, method, path, headers = {}, body = undefined) {
  const length = body === undefined ? {} : { 'content-length': Buffer.byteLength(body) };
  const { request, reply } = begin(port, method, path, { connection: 'keep-alive', ...length, ...headers });
  request.end(body);
  return reply.finally(() => request.destroy());
}

let peer = null;
let recipients = 0;

/** Shares a path with a new recipient, and returns a WebDAV client for it. Paths are added to `root` as they are. */
export async function share(sidecar, path, { write = true, user = 'alice', expiresAt = undefined } = {}) {
  peer ??= startFakePeer({ product: 'plain' });
  const { host, received } = await peer;
  const shareWith = `bob${++recipients}@${host}`;
  const { id } = await sidecar.app.sharing.sent.create({ user, path: pathFromText(path), shareWith, write, expiresAt });
  const { webdav } = received('/shares').find(({ json }) => json.providerId === id).json.protocol;
  const key = webdav.uri.split('/').filter(Boolean).at(-1);
  const root = `/ocm/dav/${key}`;
  const authorization = `Bearer ${webdav.sharedSecret}`;
  const ask = (method, below = '/', headers = {}, body = undefined) =>
    send(sidecar.port, method, root + below, { authorization, ...headers }, body);
  const propfind = async (below, depth, body) => entriesOf((await ask('PROPFIND', below, { depth }, body)).text);

  return {
    id,
    key,
    root,
    secret: webdav.sharedSecret,
    basic: `Basic ${Buffer.from(`${webdav.sharedSecret}:`).toString('base64')}`,
    ask,
    status: async (...request) => (await ask(...request)).status,
    put: async (below, body, headers = {}) => (await ask('PUT', below, headers, body)).status,
    read: async (below) => (await ask('GET', below)).text,
    transfer: async (method, from, to, headers = {}) =>
      (await ask(method, from, { destination: sidecar.url + root + to, ...headers })).status,
    list: (below = '/', body = PEER_PROPFIND) => propfind(below, '1', body),
    stat: async (below = '/', body = PEER_PROPFIND) => (await propfind(below, '0', body))[0],
    begin: (method, below, headers = {}) => begin(sidecar.port, method, root + below, { authorization, ...headers }),
  };
}
