import { Socket } from 'node:net';
import { afterEach, expect, test, vi } from 'vitest';
import { connectToAny } from '../../src/peers/connect.ts';
import { readProxy } from '../../src/peers/proxy.ts';

afterEach(() => vi.useRealTimers());

/** Connects over sockets that go nowhere. A number is the time to an answer; `refused` fails, and `silent` never ends. */
async function connecting(behaviours) {
  vi.useFakeTimers();
  const sockets = new Map();
  const dial = (address) => {
    const socket = new Socket();
    const behaviour = behaviours[address];
    if (behaviour === 'refused') setTimeout(() => socket.emit('error', new Error('refused')), 1);
    else if (behaviour !== 'silent') setTimeout(() => socket.destroyed || socket.emit('connect'), behaviour);
    sockets.set(socket, address);
    return socket;
  };
  const outcome = connectToAny(Object.keys(behaviours), 443, dial).then(
    (socket) => sockets.get(socket),
    (error) => error.message,
  );
  await vi.runAllTimersAsync();
  const open = [...sockets].filter(([socket, address]) => !socket.destroyed && behaviours[address] !== 'refused');
  return [await outcome, open.length];
}

test.each([
  [{ '127.0.0.1': 600, '::1': 'refused' }, ['127.0.0.1', 1]],
  [{ '127.0.0.1': 600, '127.0.0.2': 600, '::1': 'silent' }, ['127.0.0.1', 1]],
  [{ '::1': 'silent', '127.0.0.1': 20 }, ['127.0.0.1', 1]],
  [{ '::1': 'refused', '127.0.0.1': 'refused' }, ['refused', 0]],
  [{ '::1': 'silent', '127.0.0.1': 'refused' }, ['it did not answer in time', 0]],
])('of the addresses %j, the first to answer is used and the others are closed', async (behaviours, expected) => {
  expect(await connecting(behaviours)).toEqual(expected);
});

test.each([
  ['', 'https://a.example/', true],
  ['', 'http://a.example/', false],
  ['*', 'https://a.example/', false],
  ['b.example, .A.example', 'https://sub.a.example/', false],
  ['a.example', 'https://nota.example/', true],
  ['a.example:443', 'https://a.example/', false],
  ['a.example:8443', 'https://a.example/', true],
  ['127.0.0.0/8', 'https://127.0.0.2:8443/', false],
  ['::1', 'https://[::1]/', false],
  ['[::1]:8443', 'https://[::1]/', true],
])('with NO_PROXY=%s, %s takes HTTPS_PROXY: %s', (NO_PROXY, url, carried) => {
  expect(readProxy(undefined, { HTTPS_PROXY: 'proxy.example:3128', NO_PROXY }).carries(new URL(url))).toBe(carried);
});

test('an HTTPS_PROXY that cannot be used is refused without showing its password', () => {
  expect(() => readProxy(undefined, { HTTPS_PROXY: 'socks5://a:secret@proxy.example' })).toThrow(
    'HTTPS_PROXY is not an http(s) URL.',
  );
});
