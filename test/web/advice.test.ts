import { beforeAll, expect, test } from 'vitest';
import { isPlain } from '../../src/web/view/advice.ts';
import { startFakePeer } from '../support/fake-peer.ts';
import { signedIn } from '../support/page-client.ts';
import { freePort } from '../support/ports.ts';
import { startSidecar } from '../support/sidecar.ts';

let alice;
beforeAll(async () => {
  alice = await signedIn(await startSidecar({ users: ['alice'], files: { 'alice/a.txt': 'a' } }), 'alice');
});

async function peerThatAnswers(route, reply) {
  const peer = await startFakePeer();
  peer.on(route, reply);
  return peer.host;
}

test.each([
  ['is down', async () => `127.0.0.1:${await freePort()}`],
  ['is only a web server', () => peerThatAnswers('GET *', { status: 404 })],
  ['has a broken discovery', () => peerThatAnswers('GET *', { json: { enabled: 'maybe' } })],
  ['refuses the share', () => peerThatAnswers('POST *', { status: 400, json: { message: 'shareWith: HTTP 400' } })],
])('sharing with a server that %s is explained, with the protocol’s words folded away', async (_, hostOf) => {
  const { html } = await alice.submit('share?path=/a.txt', { webdav: 'on', recipient: `ann@${await hostOf()}` });
  const [, shown, folded] = /role="alert">.*?<div>(.*?)<details[^>]*>(.*?)<\/details>/s.exec(html);
  expect(shown).toMatch(/^<p>[^<]+\.<\/p><p>Check /);
  expect(shown.replace(/<[^>]*>/g, '')).not.toMatch(/discovery|OCM|HTTP|ECONN|\b[45]\d\d\b/i);
  expect(folded).toContain('127.0.0.1');
});

test.each([
  ['files.test answered 500', false],
  ['Cannot reach files.test: ECONNREFUSED', false],
  ['Its discovery is not JSON', false],
  ['Run `invite create`', false],
  ['“Error 404 (token).txt” already exists here.', true],
  ['peer@ocm.files.test:500 is no longer your contact.', true],
  ['The label is longer than 200 characters.', true],
])('%s is plain: %s', (text, expected) => expect(isPlain(text)).toBe(expected));
