import { gzipSync } from 'node:zlib';
import { beforeAll, expect, test } from 'vitest';
import { startFakePeer } from '../../support/fake-peer.ts';
import { startSidecar } from '../../support/sidecar.ts';
import { dav, hrefsIn, list } from './pair.ts';
import { entry, scriptedPeer } from './scripted-peer.ts';

let sidecar = null;
beforeAll(async () => {
  sidecar = await startSidecar({ users: ['bob'] });
});

/** A reply as it goes on the wire. */
const framed = (status, body, headers = '') => [
  `HTTP/1.1 ${status} X\r\nConnection: close\r\n${headers}Content-Length: ${body.length}\r\n\r\n`,
  body,
];
const inUtf16 = (body) => Buffer.from(`\uFEFF<?xml version="1.0" encoding="utf-16"?>${body}`, 'utf16le');

const HABITS = {
  'an unasked 100 Continue': (status, body) => ['HTTP/1.1 100 Continue\r\n\r\n', ...framed(status, body)],
  'a multistatus in UTF-16LE': (status, body) => framed(status, status === 207 ? inUtf16(body) : body),
  'a multistatus in UTF-16BE': (status, body) => framed(status, status === 207 ? inUtf16(body).swap16() : body),
  'a multistatus in gzip': (status, body) =>
    status === 207 ? framed(status, gzipSync(body), 'Content-Encoding: gzip\r\n') : framed(status, body),
  'a space in a chunk header': (status, body) => [
    `HTTP/1.1 ${status} X\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n\r\n${body.length.toString(16)} ;a=b\r\n`,
    body,
    '\r\n0 ;a=b\r\n\r\n',
  ],
};

async function useShareOf(habit) {
  const peer = await scriptedPeer('plain');
  const files = new Map();
  const nameIn = (url) => url.slice(url.indexOf(peer.root) + peer.root.length).replace(/\/$/, '');
  function replyTo({ method, url, headers, body }) {
    const name = nameIn(url);
    if (method === 'PUT' || method === 'MKCOL') files.set(name, method === 'PUT' ? body : undefined);
    if (name !== '' && !files.has(name)) return [404, 'missing'];
    if (method === 'GET') return [200, files.get(name)];
    if (method === 'MOVE') files.set(nameIn(headers.destination), files.get(name));
    if (method === 'MOVE' || method === 'DELETE') files.delete(name);
    if (method !== 'PROPFIND') return [method === 'DELETE' ? 200 : 201, 'done'];
    const members = headers.depth === '1' ? [...files.keys()].filter((each) => each.startsWith(`${name}/`)) : [];
    const entries = [name, ...members].map((each) => entry(peer.root + each, files.get(each)?.length));
    return [207, `<multistatus xmlns="DAV:">${entries.join('')}</multistatus>`];
  }
  peer.answer = (request, response) => {
    const [status, body] = replyTo(request);
    return response.socket.end(Buffer.concat(habit(status, Buffer.from(body)).map((part) => Buffer.from(part))));
  };
  const { path } = await peer.offer(sidecar);
  const large = 'x'.repeat(1_000_000);

  const replies = [
    await dav(sidecar, 'MKCOL', `${path}/folder`),
    await dav(sidecar, 'PUT', `${path}/folder/small`, { body: 'hello' }),
    await dav(sidecar, 'PUT', `${path}/folder/large`, { body: large }),
    await dav(sidecar, 'MOVE', `${path}/folder/small`, { headers: { destination: `${path}/folder/moved` } }),
    await list(sidecar, `${path}/folder/moved`, '0'),
  ];
  expect(replies.map(({ status }) => status)).toEqual([201, 201, 201, 201, 207]);
  expect(hrefsIn(await list(sidecar, `${path}/folder`))).toEqual(
    ['/folder/', '/folder/large', '/folder/moved'].map((each) => path + each),
  );
  expect((await dav(sidecar, 'GET', `${path}/folder/moved`)).text).toBe('hello');
  expect((await dav(sidecar, 'GET', `${path}/folder/large`)).text === large).toBe(true);
  expect((await dav(sidecar, 'DELETE', `${path}/folder/large`)).status).toBe(204);
}

for (const [name, habit] of Object.entries(HABITS))
  test(`a peer that sends ${name} can be read and written`, () => useShareOf(habit));

test.each(['an unasked 100 Continue', 'a space in a chunk header'])(
  'a peer that sends %s takes a share',
  async (name) => {
    const peer = await startFakePeer();
    peer.on('POST /ocm/shares', (_, response) => {
      response.socket.end(Buffer.concat(HABITS[name](201, Buffer.from('{}')).map((part) => Buffer.from(part))));
    });
    const reply = await sidecar.app.peers.post({ host: peer.host }, 'shares', {});
    expect([reply.status, reply.json]).toEqual([201, {}]);
  },
);
