import { beforeAll, expect, test } from 'vitest';
import { startSidecar } from '../support/sidecar.ts';

let sidecar = null;
beforeAll(async () => {
  sidecar = await startSidecar({ config: { publicUrl: 'https://files.example.org' } });
});

async function read(path) {
  const response = await fetch(sidecar.url + path, { redirect: 'error' });
  expect([response.status, response.headers.get('content-type')]).toEqual([200, 'application/json; charset=utf-8']);
  return response.json();
}

test('discovery names URLs below publicUrl, whichever address was asked', async () => {
  expect(await read('/.well-known/ocm')).toMatchObject({
    enabled: true,
    apiVersion: '1.5.0',
    endPoint: 'https://files.example.org/ocm',
    tokenEndPoint: 'https://files.example.org/ocm/token',
    jwksUri: 'https://files.example.org/ocm/jwks',
    publicKey: { keyId: 'https://files.example.org/ocm#signature' },
    resourceTypes: [{ name: 'file', protocols: { webdav: '/ocm/dav/' } }, { name: 'folder' }],
  });
});

test.each(['/ocm-provider', '/ocm-provider/'])('%s has the version that Nextcloud 27 insists on', async (path) => {
  expect(await read(path)).toEqual({
    ...(await read('/.well-known/ocm')),
    apiVersion: '1.0-proposal1',
    version: '1.5.0',
  });
});

test('the key set is at both its paths, and follows a rotation', async () => {
  const { keyId } = await sidecar.app.peers.keys.rotate();
  const { keys } = await read('/ocm/jwks');
  expect(keys).toMatchObject([{ kid: keyId, alg: 'Ed25519' }, { alg: 'Ed25519' }]);
  expect(keyId).toMatch(/^files\.example\.org#/);
  expect(await read('/.well-known/jwks.json')).toEqual({ keys });
});
