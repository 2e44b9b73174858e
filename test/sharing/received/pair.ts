import { request } from 'node:http';
import { vi } from 'vitest';
import { pathFromText } from '../../../src/dav/path.ts';
import { basic } from '../../support/site.ts';

export const identityOf = (user, extra = {}) => ({
  user,
  groups: [],
  mfa: false,
  admin: false,
  via: 'password',
  ...extra,
});
export const bob = identityOf('bob');

/** Alice of `sender` shares `path` with Bob of `receiver`, who accepts. */
export async function shareWithBob(sender, receiver, path, options = {}) {
  const { inbox } = receiver.app.sharing;
  const known = new Set((await inbox.list(bob)).map(({ id }) => id));
  const shareWith = `bob@${receiver.host}`;
  const sent = await sender.app.sharing.sent.create({ user: 'alice', path: pathFromText(path), shareWith, ...options });
  const arrived = (await inbox.list(bob)).find(({ id }) => !known.has(id));
  return { sent, ...(await inbox.accept(bob, arrived.id)) };
}

/** One request as Bob. Unlike `fetch`, it sends the path exactly as written. */
export function dav(sidecar, method, path, { headers = {}, body = undefined } = {}) {
  return new Promise((resolve, reject) => {
    const options = { host: '127.0.0.1', port: sidecar.port, method, path, agent: false };
    const sent = request({ ...options, headers: { authorization: basic('bob'), ...headers } }, (response) => {
      response.toArray().then((chunks) => {
        const bytes = Buffer.concat(chunks);
        resolve({ status: response.statusCode, headers: response.headers, bytes, text: bytes.toString() });
      }, reject);
    });
    sent.on('error', reject).end(body);
  });
}

export const list = (sidecar, path, depth = '1') => dav(sidecar, 'PROPFIND', path, { headers: { depth } });
export const hrefsIn = ({ text }) => [...text.matchAll(/<d:response><d:href>([^<]*)/g)].map((match) => match[1]).sort();

export const eventually = (check) => vi.waitFor(check, { timeout: 60_000, interval: 25 });
