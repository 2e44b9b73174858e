import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, test, vi } from 'vitest';
import { type Connection, TICK_MS } from '../../../../src/files/dav/http/connection.ts';
import { MANY_STALLED } from '../../../../src/files/dav/http/pool.ts';
import { STORE_FAILURES, storePool } from '../../../../src/store/pool.ts';
import { cleanUpLater } from '../../../support/cleanup.ts';

const reply = (body, headers = '') => `HTTP/1.1 200 OK\r\n${headers}Content-Length: ${body.length}\r\n\r\n${body}`;

/** A pool, and a server for it. `answer` gets each request's method and path, and returns the reply, if any. */
async function serving(answer, readMs) {
  const sockets = [];
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.push(socket.on('error', () => {}));
    socket.on('data', (head) => socket.write(answer(String(head).split(' HTTP')[0]) ?? ''));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = new URL(`http://127.0.0.1:${server.address().port}`);
  const pool = storePool(url, undefined, readMs);
  cleanUpLater(() => {
    pool.close();
    server.close();
  });
  const send = (method, target) =>
    pool.send({ method, target, headers: { host: url.host } }, { key: 'one', failures: STORE_FAILURES });
  return { pool, sockets, send };
}

/** A server that answers each request with its method and path. */
async function echoing(headers = '') {
  const { pool, sockets, send } = await serving((line) => reply(line, headers), 10_000);
  const ask = async (method, target) => String(await (await send(method, target)).whole(100, 10_000));
  return { pool, sockets, ask };
}

test.each([
  ['a stray reply', (socket) => socket.write(reply('stray'))],
  ['a hang-up', (socket) => socket.destroy()],
  ['a reset', (socket) => socket.resetAndDestroy()],
])('a request that meets %s on a kept connection before it is written takes another', async (_, misbehave) => {
  const { sockets, ask } = await echoing();
  await ask('GET', '/first');
  // Sockets are read after timers have run, and requests are written after that.
  await new Promise((resolve) => setTimeout(resolve));
  misbehave(sockets[0]);
  expect(await ask('DELETE', '/second')).toBe('DELETE /second');
  expect(await ask('GET', '/third')).toBe('GET /third');
  expect(sockets).toHaveLength(2);
});

test('a write that has been sent on a kept connection is never sent again', async () => {
  const { sockets, ask } = await echoing();
  await ask('GET', '/first');
  sockets[0].removeAllListeners('data').on('data', () => sockets[0].destroy());
  await expect(ask('DELETE', '/second')).rejects.toMatchObject({ status: 503 });
  expect(sockets).toHaveLength(1);
});

test.each([
  ['', 4100],
  ['Keep-Alive: timeout=60\r\n', 4100],
  ['Keep-Alive: timeout=2, max=100\r\n', 1100],
  ['Keep-Alive: max=100, timeout=1\r\n', 100],
])('after %j a connection is idle for at most %i ms', async (header, ms) => {
  const { pool, ask } = await echoing(header);
  const kept = new Promise<Connection>((resolve) => (pool.keep = (_, connection) => resolve(connection)));
  await ask('GET', '/');
  const connection = await kept;
  let idleMs = 0;
  for (; !connection.isClosed; idleMs += TICK_MS) connection.tick();
  expect(idleMs).toBe(ms);
});

test('beside many stalled downloads, a read that gets no reply is sent once more on a new connection, and a write never', async () => {
  const seen = [];
  const { send } = await serving((line) => {
    seen.push(line);
    if (line === 'GET /large') return reply('x'.repeat(200_000));
    return line === 'GET /small' && seen.indexOf(line) < seen.length - 1 ? reply('second try') : undefined;
  }, 60_000);

  for (let stalled = 0; stalled < MANY_STALLED; stalled++) await send('GET', '/large');
  for (const method of ['DELETE', 'GET']) send(method, '/silent').catch(() => {});
  const timesSeen = (line) => seen.filter((each) => each === line).length;
  await vi.waitFor(() => expect(timesSeen('GET /silent')).toBe(2), 20_000);
  expect(String(await (await send('GET', '/small')).whole(100, 10_000))).toBe('second try');
  expect(['DELETE /silent', 'GET /silent', 'GET /large'].map(timesSeen)).toEqual([1, 2, MANY_STALLED]);
});
