import { once } from 'node:events';
import http from 'node:http';
import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { HeldPut } from '../../../src/store/held-put.ts';
import { cleanUpLater } from '../../support/cleanup.ts';

test('an upload that is cancelled after its whole body has come never gets its end', async () => {
  const store = http.createServer();
  await once(store.listen(0, '127.0.0.1'), 'listening');
  cleanUpLater(() => store.close().closeAllConnections());
  const target = { host: '127.0.0.1', port: store.address().port, method: 'PUT', headers: { 'content-length': 6 } };
  const cancelling = new AbortController();
  const body = Readable.from([Buffer.from('one'), Buffer.from('two')]);
  const held = new HeldPut(http.request(target), { body, size: 6, cancel: cancelling.signal });
  const [[arriving]] = await Promise.all([once(store, 'request'), held.ready]);
  const closed = new Promise((resolve) =>
    arriving
      .on('error', () => {})
      .on('close', resolve)
      .resume(),
  );

  cancelling.abort();
  await expect(held.finish()).rejects.toMatchObject({ status: 499 });
  held.close();
  await closed;
  expect(arriving.complete).toBe(false);
});
