// Replays what a sidecar at side.test and each real program at peer.test said to each other.
//
// A recording has one JSON object a line. The first holds the peer's discovery. After each `step` come the requests that
// our `user` or the `peer` sent to the sidecar, each followed by the requests that were `ours` to the peer.
// `{{name}}` stands for a value that the sidecar makes up, and is learnt where it first appears.
import { readFileSync } from 'node:fs';
import { afterEach, expect, test, vi } from 'vitest';
import { eventually } from '../sharing/fixture.ts';
import { startFakePeer } from '../support/fake-peer.ts';
import { sendRaw } from '../support/raw-request.ts';
import { basic, startSidecar } from '../support/sidecar.ts';

const PUBLIC_URL = 'https://side.test';
/** Requests that change nothing at the peer. */
const READS = /^(GET |HEAD |PROPFIND |POST \S+\/token$)/;
const PLACEHOLDER = /\{\{([\w-]+)\}\}/g;

function readRecording(product) {
  const text = readFileSync(new URL(`../fixtures/peers/${product}.jsonl`, import.meta.url), 'utf8');
  const [head, ...lines] = text
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  const requests = [];
  let step;
  for (const line of lines) {
    if (line.step) step = line.step;
    else if (line.ours) requests.at(-1).calls.push(line);
    else requests.push({ ...line, step, calls: [] });
  }
  return { ...head, requests };
}

/** Turns recorded values into those of this run. */
function translator(peer, known) {
  const fillText = (text) =>
    text
      .replaceAll('https://peer.test', peer.url)
      .replaceAll('peer.test', peer.host)
      .replace(PLACEHOLDER, (whole, name) => known[name] ?? whole);

  function fill(value) {
    if (typeof value === 'string') return fillText(value);
    if (typeof value !== 'object' || value === null) return value;
    if (Array.isArray(value)) return value.map(fill);
    const filled = Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, fill(inner)]));
    if (filled.authorization?.startsWith('Basic '))
      filled.authorization = `Basic ${btoa(filled.authorization.slice(6))}`;
    return filled;
  }

  function learn(recorded, actual) {
    if (typeof recorded === 'object' && recorded !== null) {
      for (const [key, inner] of Object.entries(recorded)) learn(inner, actual?.[key]);
    } else if (typeof recorded === 'string' && typeof actual === 'string') {
      const [before, name, after] = fillText(recorded).split(PLACEHOLDER);
      if (name) known[name] = actual.slice(before.length, actual.length - after.length);
    }
  }
  return { fill, learn };
}

/**
 * Plays the peer's side. Our changes must come as recorded and in order. A read may come at any time, and gets the
 * answer that was last recorded before the next change, so that one look more or less does not spoil the recording.
 */
function playPeer(peer, { fill, learn }, calls) {
  const answers = new Map();
  const expected = [];
  const compared = [];
  const keyOf = (request, { depth, range, authorization } = {}) => `${request} ${depth} ${range} ${authorization}`;

  // The sidecar may look at a new share in the background, so the first read with each credential is ready at once.
  const reads = calls.filter(({ ours }) => READS.test(ours)).map(fill);
  for (const call of new Map(reads.reverse().map((read) => [read.headers?.authorization, read])).values()) {
    answers.set(keyOf(call.ours, call.headers), call);
  }

  function advance() {
    while (expected.length > 0 && READS.test(expected[0].ours)) {
      const call = fill(expected.shift());
      answers.set(keyOf(call.ours, call.headers), call);
    }
  }

  function answer({ method, url, headers, json }) {
    const ours = `${method} ${url}`;
    if (READS.test(ours)) return answers.get(keyOf(ours, headers))?.reply ?? { status: 404 };
    const { reply = { status: 500 }, ...call } = expected.shift() ?? { ours: 'no request' };
    learn(call, { headers, json });
    compared.push([{ ours, headers, json }, fill(call)]);
    advance();
    return fill(reply);
  }

  for (const route of ['POST /*', '* /dav/*', '* /remote.php/*', '* /public.php/*', '* /webdav/*'])
    peer.on(route, answer);
  return {
    expect(next) {
      expected.push(...next);
      advance();
    },
    async check(label) {
      await eventually(() => expect(expected, label).toEqual([]));
      for (const [actual, recorded] of compared.splice(0)) expect(actual, label).toMatchObject(recorded);
    },
  };
}

/** Not with `fetch`, which would remove the `.` segments that oCIS sends. */
async function send(site, method, path, headers, body) {
  const length =
    body === undefined || headers['transfer-encoding'] ? {} : { 'content-length': Buffer.byteLength(body) };
  const {
    status,
    text,
    headers: got,
  } = await sendRaw(site.url, method, path, { ...headers, ...length, host: 'side.test' }, body);
  return {
    status,
    text,
    json: got['content-type']?.includes('json') ? JSON.parse(text) : undefined,
    hrefs: [...text.matchAll(/response>\s*<d:href>([^<]*)/g)].map(([, href]) => href).sort(),
    lockToken: got['lock-token'],
  };
}

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

test.each(['reva', 'ocis', 'opencloud', 'nextcloud-33', 'opencloudmesh-go'])(
  'the recording of %s',
  { timeout: 180_000 },
  async (product) => {
    const { discovery, bodies, requests } = readRecording(product);
    const site = await startSidecar({ users: ['alice'], config: { publicUrl: PUBLIC_URL } });
    const peer = await startFakePeer({ product });
    const values = translator(peer, { ...bodies });
    peer.discovery = { ...values.fill(discovery), publicKey: peer.discovery.publicKey };
    const played = playPeer(
      peer,
      values,
      requests.flatMap(({ calls }) => calls),
    );
    const [start, elapsed] = [Date.now(), performance.now()];

    for (const { step, calls, reply, at, ...recorded } of requests) {
      // What the sidecar remembers of a share depends on the time, so both clocks follow the recording.
      vi.useFakeTimers({ toFake: ['Date'], now: start + at });
      vi.spyOn(performance, 'now').mockReturnValue(elapsed + at);
      const { user, peer: theirs, headers, bytes, body = bytes && 'x'.repeat(bytes) } = values.fill(recorded);
      const [method, path] = (user ?? theirs).split(' ');
      const proof = user
        ? { authorization: basic('alice') }
        : method === 'POST' && peer.sign(method, PUBLIC_URL + path, body);
      const label = `${step}: ${method} ${path}`;
      played.expect(calls);
      const actual = await send(site, method, path, { ...headers, ...proof }, body);
      values.learn(reply, actual);
      expect(actual, `${label} got ${actual.text.slice(0, 200)}`).toMatchObject(values.fill(reply));
      await played.check(label);
    }
    await site.stop();
  },
);
