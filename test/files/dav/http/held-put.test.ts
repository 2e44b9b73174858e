import { once } from 'node:events';
import http from 'node:http';
import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { HeldPut } from '../../../../src/files/dav/http/held-put.ts';
import { STORE_FAILURES, storePool } from '../../../../src/store/pool.ts';
import { cleanUpLater } from '../../../support/cleanup.ts';

test('an upload that is cancelled after its whole body has come never gets its end', async () => {
  const store = http.createServer();
  await once(store.listen(0, '127.0.0.1'), 'listening');
  cleanUpLater(() => store.close().closeAllConnections());
  const url = new URL(`http://127.0.0.1:${store.address().port}`);
  const pool = storePool(url, undefined, 10_000);
  const request = { method: 'PUT', target: '/', headers: { host: url.host, 'content-length': '6' } };
  const start = (body, cancel) => pool.send({ ...request, body }, { key: 'one', failures: STORE_FAILURES, cancel });
  const cancelling = new AbortController();
  const content = { body: Readable.from([Buffer.from('one'), Buffer.from('two')]), size: 6 };
  const arrival = once(store, 'request');
  const putting = new HeldPut(start, content, cancelling.signal).run(() => arrival.then(() => cancelling.abort()));
  const [arriving] = await arrival;
  const closed = new Promise((resolve) =>
    arriving
      .on('error', () => {})
      .on('close', resolve)
      .resume(),
  );

  await expect(putting).rejects.toMatchObject({ status: 499 });
  await closed;
  expect(arriving.complete).toBe(false);
});
