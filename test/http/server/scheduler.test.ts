import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, it } from 'vitest';
import { MAX_PIPELINED, STARTS_PER_TURN } from '../../../src/http/scheduler.ts';
import { basic, startSidecar } from '../../support/sidecar.ts';

const site = await startSidecar({ users: ['alice'], files: { 'alice/a.txt': 'old' } });

const head = (line: string, ...headers: string[]) => [`${line} HTTP/1.1`, 'host: a', ...headers, '', ''].join('\r\n');
const LOGIN = `authorization: ${basic('alice')}`;
const LAST = 'connection: close';

/** Gives the statuses of the replies, and all that was received, once the server has closed the connection. */
async function dial() {
  const socket = connect(site.port, '127.0.0.1').on('error', () => {});
  await once(socket, 'connect');
  return async (requests: string) => {
    let text = '';
    socket.on('data', (chunk) => (text += chunk)).write(requests);
    await new Promise((resolve) => socket.on('close', resolve));
    return { text, statuses: [...text.matchAll(/HTTP\/1\.1 (\d+)/g)].map(([, status]) => Number(status)) };
  };
}

it('answers more requests than one turn starts', async () => {
  const clients = await Promise.all(Array.from({ length: 3 * STARTS_PER_TURN + 1 }, dial));
  const replies = await Promise.all(clients.map((send) => send(head('GET /ocm/healthz', LAST))));
  expect(replies.map(({ statuses }) => statuses)).toEqual(clients.map(() => [200]));
});

it('carries pipelined requests out one after the other', async () => {
  const put = `${head('PUT /dav/alice/a.txt', LOGIN, 'content-length: 3')}new`;
  const others = head('GET /ocm/nothing').repeat(MAX_PIPELINED - 2);
  const { text, statuses } = await (await dial())(
    put + head('GET /dav/alice/a.txt', LOGIN) + others + head('GET /ocm/healthz', LAST),
  );
  expect(statuses).toEqual([204, 200, ...Array(MAX_PIPELINED - 2).fill(404), 200]);
  expect(text).toContain('\r\n\r\nnew');
});

it('cuts a connection with too many of them, before any reaches the store', async () => {
  const writes = head('DELETE /dav/alice/a.txt', LOGIN).repeat(MAX_PIPELINED + 1);
  expect((await (await dial())(head('GET /dav/alice/a.txt', LOGIN) + writes)).statuses).toEqual([]);
  expect((await fetch(`${site.url}/dav/alice/a.txt`, { headers: { authorization: basic('alice') } })).status).toBe(200);
});
