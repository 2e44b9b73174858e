// What two workers must agree on in front of a real store. See also test/{cli,db}/workers.test.ts.
import { once } from 'node:events';
import { afterEach, expect, test } from 'vitest';
import { startFakePeer } from '../support/fake-peer.ts';
import { openRaw } from '../support/raw-request.ts';
import { passOn, startRelay } from '../support/relay.ts';
import { spawnSidecar } from '../support/spawn.ts';
import { startStore } from '../support/stores.ts';
import { clientOfEachWorker, soon } from '../support/workers.ts';

const CONNECTIONS = 8;
const store = await startStore('nginx', { files: { 'alice/shared/a.txt': 'first' } });
let intercept = passOn;
afterEach(() => {
  intercept = passOn;
});
const relay = await startRelay(store.port, (relayed) => intercept(relayed));
const url = `http://127.0.0.1:${relay.port}${new URL(store.url).pathname}`;
const sidecar = await spawnSidecar({
  users: ['alice'],
  config: { workers: 2, store: { ...store.config, url, connections: CONNECTIONS }, trash: { days: 0 } },
});
const peer = await startFakePeer({ product: 'plain' });
await sidecar.json('share', 'create', '/shared', `bob@${peer.host}`, '--user', 'alice', '--write');
const headers = { authorization: `Bearer ${peer.received('/shares')[0].json.protocol.webdav.sharedSecret}` };

const isOfFile = ({ request }, method: string) => request.method === method && request.url.endsWith('/a.txt');

test('the workers together keep to store.connections', async () => {
  const clients = await clientOfEachWorker(sidecar);
  const held = [];
  intercept = async (relayed) => (isOfFile(relayed, 'GET') ? held.push(relayed) : passOn(relayed));
  const requests = Array.from({ length: 2 * CONNECTIONS }, () =>
    openRaw(sidecar.url, 'GET', '/ocm/dav/a.txt', headers),
  );
  const replies = requests.map((request) => once(request.end(), 'response'));
  // One share may have three fifths of the three quarters that are for shares.
  await soon(() => expect(held.length).toBeGreaterThanOrEqual(4));
  await clientOfEachWorker(sidecar);
  for (const { send } of clients) await send('GET', '/ocm/readyz');
  expect(held).toHaveLength(4);

  intercept = passOn;
  for (const relayed of held) await passOn(relayed);
  for (const [reply] of await Promise.all(replies)) expect(reply.resume().statusCode).toBe(200);
});

test.each([
  ['ends', 'second'],
  ['dies with its worker', 'third'],
])("a read that falls into the other worker's overwrite is made again when that %s", async (how, content) => {
  const [reader, writer] = await clientOfEachWorker(sidecar);
  let [answerPut, heldRead] = [];
  intercept = async (relayed) => {
    if (isOfFile(relayed, 'PUT')) {
      const reply = await relayed.forward();
      answerPut = () => relayed.answer(reply);
    } else if (isOfFile(relayed, 'GET')) heldRead = relayed;
    else await passOn(relayed);
  };
  const writing = writer.send('PUT', '/ocm/dav/a.txt', headers, content).catch(() => {});
  await soon(() => expect(answerPut).toBeDefined());
  const reading = reader.send('GET', '/ocm/dav/a.txt', headers);
  await soon(() => expect(heldRead).toBeDefined());

  intercept = passOn;
  // Some stores send the old file's length with the new one's bytes.
  heldRead.answer({ status: 200, headers: ['Content-Length', '2'], body: content.slice(0, 2) });
  if (how === 'ends') answerPut();
  else process.kill(writer.pid, 'SIGKILL');
  expect(await reading).toMatchObject({ status: 200, text: content });
  await writing;
});
