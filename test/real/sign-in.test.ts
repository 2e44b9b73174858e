import { expect, test } from 'vitest';
import { call } from '../http/api/client.ts';
import { basic, startSidecar } from '../support/sidecar.ts';
import { STORE_KINDS, startStore } from '../support/stores.ts';

test.each(STORE_KINDS)('%s decides who signs in, and its outage is no wrong password', async (kind) => {
  const store = await startStore(kind, { users: { alice: 'pässword: 1', bob: 'bob-password', carol: 'unused' } });
  const sidecar = await startSidecar({ config: { store: store.config } });
  const status = async (...login) => (await call(sidecar, basic(...login), 'GET', '/inbox')).status;

  expect(await status('alice', 'pässword: 1')).toBe(200);
  expect([await status('alice', 'wrong'), await status('nobody'), await status('ocm', store.password)]).toEqual([
    401, 401, 401,
  ]);
  expect([await sidecar.app.users.exists('carol'), await sidecar.app.users.exists('nobody')]).toEqual([true, false]);

  await store.halt();
  expect([await status('bob'), await status('alice', 'pässword: 1')]).toEqual([503, 200]);
  await expect(sidecar.app.users.exists('carol')).rejects.toMatchObject({ status: 503 });
  await store.restart();
  expect(await status('bob')).toBe(200);
  await sidecar.stop();
  await store.stop();
});
