// A recording OCM server on loopback. It shares no code with the sidecar, so that the two cannot agree on a mistake.
import { createHash, createPublicKey, generateKeyPairSync, randomUUID, sign, verify } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { cleanUpLater } from './cleanup.ts';
import { freePort } from './ports.ts';
import { PRODUCTS } from './products.ts';

export interface FakePeerOptions {
  /** By default `draft`: today's draft with signatures and the code flow. `plain` is the same with neither. */
  product?: keyof typeof PRODUCTS;
  /** Merged over the product's discovery document. `undefined` removes a key. */
  discovery?: Record<string, unknown>;
  /** The server lives below this path, such as `/nc`. */
  subPath?: string;
}

let sharedRsaKey = null;
const rsaKey = () => {
  sharedRsaKey ??= generateKeyPairSync('rsa', { modulusLength: 2048 });
  return sharedRsaKey;
};

const KEY_TYPES = {
  Ed25519: { make: () => generateKeyPairSync('ed25519'), hash: null },
  ES256: { make: () => generateKeyPairSync('ec', { namedCurve: 'P-256' }), hash: 'sha256' },
  ES384: { make: () => generateKeyPairSync('ec', { namedCurve: 'P-384' }), hash: 'sha384' },
  RS256: { make: rsaKey, hash: 'sha256' },
};

const digest = (algorithm, body) => createHash(algorithm).update(body).digest('base64');

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

export async function startFakePeer({ product = 'draft', discovery = {}, subPath = '' }: FakePeerOptions = {}) {
  const profile = PRODUCTS[product];
  const port = await freePort();
  const host = `127.0.0.1:${port}`;
  const url = `http://${host}${subPath}`;
  const routes = [];

  const peer = {
    host,
    url,
    port,
    /** Change it at will; the sidecar may have cached it. */
    discovery: { enabled: true, ...profile.discovery(url), ...discovery },
    /** Every request, as `{ method, path, url, headers, body, json }`. */
    requests: [],
    key: null,
    /** The requests whose path ends like this, such as `/shares`. */
    received: (ending) => peer.requests.filter((request) => request.path.endsWith(ending)),
    /**
     * Answers `METHOD /path` (`*` for any method; a final `*` for any rest) from now on. `answer` is
     * `{ status, json | body, headers }`, or a function of `(request, response)` that returns one or writes its own.
     */
    on(route, answer) {
      routes.unshift({ route, answer });
    },
    /** Replaces the published key. */
    rotateKey(alg = profile.alg ?? 'Ed25519', kid = `${host}#${randomUUID()}`) {
      peer.key = { alg, kid, ...KEY_TYPES[alg].make() };
    },
    jwks: () => ({ keys: [{ ...peer.key.publicKey.export({ format: 'jwk' }), kid: peer.key.kid, alg: peer.key.alg }] }),
    /** A share from `ann` here, in this product's shape. */
    share(shareWith, changes = {}) {
      const ids = { providerId: randomUUID(), secret: randomUUID().replaceAll('-', '') };
      return { ...profile.share({ url, host, shareWith, ...ids }), ...changes };
    },
    /** The headers that sign a request. Options: `scheme`, `covered`, `parameters`, `label`, `headers`, `date`. */
    sign(method, target, body, { scheme = profile.signs, ...options } = {}) {
      if (scheme === 'cavage') return cavage(method, new URL(target), body, peer.discovery.publicKey.keyId, options);
      return scheme === 'rfc9421' ? rfc9421(method, target, body, peer.key, options) : { ...options.headers };
    },
    /** Sends JSON, a form or text, signed as this product does. `{ scheme: 'none' }` sends it unsigned. */
    async post(target, message, { signedUrl = target, ...options } = {}) {
      const isForm = message instanceof URLSearchParams;
      const body = isForm || typeof message === 'string' ? String(message) : JSON.stringify(message);
      const type = isForm ? 'application/x-www-form-urlencoded' : 'application/json';
      const { host: _, 'content-length': __, ...signed } = peer.sign('POST', signedUrl, body, options);
      return answerOf(await fetch(target, { method: 'POST', body, headers: { 'content-type': type, ...signed } }));
    },
    async get(target, options = {}) {
      return answerOf(await fetch(target, { headers: peer.sign('GET', target, undefined, options) }));
    },
    /** Whether a recorded request is signed, in either scheme, with a key that the server at `origin` publishes. */
    signedBy: (request, origin) => isSignedBy(request, `http://${host}`, origin),
    async start() {
      await once(server.listen(port, '127.0.0.1'), 'listening');
    },
    async stop() {
      if (!server.listening) return;
      const closed = once(server.close(), 'close');
      server.closeAllConnections();
      await closed;
    },
  };

  function usualAnswer({ method, path }) {
    const below = path.startsWith(subPath) ? path.slice(subPath.length) : '';
    if (method === 'GET' && (profile.paths ?? ['/.well-known/ocm']).includes(below)) return { json: peer.discovery };
    if (method === 'GET' && below === '/ocm/jwks') return { json: peer.jwks() };
    if (method !== 'POST') return { status: 404 };
    if (path.endsWith('/shares')) return { status: profile.created ?? 201, json: { recipientDisplayName: 'Bob' } };
    if (path.endsWith('/notifications')) return { status: 201, json: {} };
    if (path.endsWith('/invite-accepted')) return { json: { userID: 'ann', email: 'ann@example.org', name: 'Ann' } };
    if (path.endsWith('token')) return { json: { access_token: randomUUID(), token_type: 'Bearer', expires_in: 300 } };
    return { status: 404 };
  }

  const server = createServer(async (incoming, response) => {
    const chunks = await incoming.toArray().catch(() => null);
    if (!chunks) return;
    const body = Buffer.concat(chunks).toString();
    const { method, headers } = incoming;
    const request = { method, url: incoming.url, path: incoming.url.split('?')[0], headers, body, json: parsed(body) };
    peer.requests.push(request);
    const { answer = usualAnswer } = routes.find(({ route }) => matches(route, request)) ?? {};
    const reply = typeof answer === 'function' ? await answer(request, response) : answer;
    if (!reply || reply === response) return;
    const type = reply.json === undefined ? {} : { 'content-type': 'application/json' };
    response.writeHead(reply.status ?? 200, { ...type, ...reply.headers });
    response.end(reply.json === undefined ? reply.body : JSON.stringify(reply.json));
  });

  peer.rotateKey();
  if (peer.discovery.publicKey === true) {
    const publicKeyPem = rsaKey().publicKey.export({ type: 'spki', format: 'pem' });
    peer.discovery.publicKey = { keyId: `https://${host}${subPath}/ocm#signature`, publicKeyPem };
  }
  cleanUpLater(peer.stop);
  await peer.start();
  return peer;
}

function matches(route, { method, path }) {
  const [wanted, pattern] = route.split(' ');
  if (wanted !== '*' && wanted !== method) return false;
  return pattern.endsWith('*') ? path.startsWith(pattern.slice(0, -1)) : path === pattern;
}

async function answerOf(response) {
  const text = await response.text();
  return { status: response.status, headers: response.headers, text, json: parsed(text) };
}

function rfc9421(method, target, body, key, { covered, parameters = {}, label = 'sig1', headers: extra = {} }) {
  const length = body === undefined ? 0 : Buffer.byteLength(body);
  const ofBody = { 'content-digest': `sha-256=:${digest('sha256', body ?? '')}:`, 'content-length': String(length) };
  const headers = { ...(body === undefined ? {} : ofBody), ...extra };
  const values = { '@method': method, '@target-uri': target, ...headers };
  const names = covered ?? Object.keys(values);
  const all = { created: Math.floor(Date.now() / 1000), keyid: key.kid, tag: 'ocm', ...parameters };
  const stated = Object.entries(all).filter(([, value]) => value !== undefined);
  const input = `(${names.map((name) => `"${name}"`).join(' ')})${stated.map(([name, value]) => `;${name}=${JSON.stringify(value)}`).join('')}`;
  const base = [...names.map((name) => `"${name}": ${values[name]}`), `"@signature-params": ${input}`].join('\n');
  const value = sign(KEY_TYPES[key.alg].hash, Buffer.from(base), { key: key.privateKey, dsaEncoding: 'ieee-p1363' });
  return { ...headers, 'signature-input': `${label}=${input}`, signature: `${label}=:${value.toString('base64')}:` };
}

function cavage(method, target, body = '', keyId = '', { covered, date = new Date(), headers: extra = {} }) {
  const headers = {
    'content-length': String(Buffer.byteLength(body)),
    date: date.toUTCString(),
    digest: `SHA-512=${digest('sha512', body)}`,
    host: target.host,
    ...extra,
  };
  const values = { '(request-target)': `${method.toLowerCase()} ${target.pathname}${target.search}`, ...headers };
  const names = covered ?? Object.keys(values);
  const base = names.map((name) => `${name}: ${values[name]}`).join('\n');
  const value = sign('sha512', Buffer.from(base), rsaKey().privateKey).toString('base64');
  return {
    ...headers,
    signature: `keyId="${keyId}",algorithm="rsa-sha512",headers="${names.join(' ')}",signature="${value}"`,
  };
}

async function isSignedBy({ method, url, headers, body }, ownOrigin, origin) {
  const document = await (await fetch(`${origin}/.well-known/ocm`)).json();
  if (headers['signature-input']) {
    const [, input, list] = /^[\w-]+=(\((.*)\).*)$/.exec(headers['signature-input']);
    const values = { '@method': method, '@target-uri': ownOrigin + url, ...headers };
    const lines = list.split(' ').map((name) => `${name}: ${values[JSON.parse(name)]}`);
    const { keys } = await (await fetch(document.jwksUri)).json();
    const jwk = keys.find(({ kid }) => input.includes(`;keyid="${kid}"`));
    if (!jwk || (body && headers['content-digest'] !== `sha-256=:${digest('sha256', body)}:`)) return false;
    const base = Buffer.from([...lines, `"@signature-params": ${input}`].join('\n'));
    return verify(
      null,
      base,
      createPublicKey({ key: jwk, format: 'jwk' }),
      Buffer.from(headers.signature.split(':')[1], 'base64'),
    );
  }
  // As strict as Nextcloud: this order, every value quoted, and no space after a comma.
  const [, keyId, list, value] =
    /^keyId="(.+?)",algorithm="rsa-sha256",headers="(.+?)",signature="(.+)"$/.exec(headers.signature) ?? [];
  if (keyId !== document.publicKey.keyId || headers.digest !== `SHA-256=${digest('sha256', body)}`) return false;
  const values = { '(request-target)': `${method.toLowerCase()} ${url}`, ...headers };
  const base = list.split(' ').map((name) => `${name}: ${values[name]}`);
  return verify('sha256', Buffer.from(base.join('\n')), document.publicKey.publicKeyPem, Buffer.from(value, 'base64'));
}
