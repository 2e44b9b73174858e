import { readFileSync } from 'node:fs';
import { chooseDialect } from '../../src/ocm/dialects.ts';
import { parseDiscovery } from '../../src/ocm/discovery.ts';
import { PRODUCTS } from '../support/products.ts';

const HOST = 'peer.example';
const BASE = `https://${HOST}`;

export const recording = (version) =>
  JSON.parse(readFileSync(new URL(`../fixtures/nextcloud-${version}.json`, import.meta.url), 'utf8'));

export function documentOf(product, changes = {}, base = BASE) {
  const document = { enabled: true, ...PRODUCTS[product].discovery(base), ...changes };
  return {
    ...document,
    publicKey: document.publicKey === true ? { keyId: 'k', publicKeyPem: 'PEM' } : document.publicKey,
  };
}

export function peerOf(product, changes = {}, base = BASE) {
  const discovery = parseDiscovery(documentOf(product, changes, base), `${base}/.well-known/ocm`);
  return { host: HOST, base, discovery, dialect: chooseDialect(discovery) };
}

export function shareFrom(product, changes = {}, url = BASE) {
  const given = { url, host: HOST, shareWith: 'bob@us.example', providerId: 'p1', secret: 's3cret' };
  return { ...PRODUCTS[product].share(given), ...changes };
}

const alice = { id: 'alice', host: 'us.example' };
export const OUR_SHARE = {
  providerId: 'p1',
  name: 'Plans',
  shareWith: { id: 'bob', host: HOST },
  owner: alice,
  sender: alice,
  ownerDisplayName: '',
  senderDisplayName: 'Alice',
  shareType: 'user',
  resourceType: 'folder',
  requirements: [],
  webdav: {
    uri: 'https://us.example/ocm/dav/k3y',
    sharedSecret: 's3cret',
    permissions: ['read'],
    accessTypes: ['remote'],
  },
};

/** As it would arrive. */
export const wire = (message) => JSON.parse(JSON.stringify(message));
