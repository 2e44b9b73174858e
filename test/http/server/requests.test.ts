import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, vi } from 'vitest';
import { textLine } from '../../../src/lib/text-line.ts';
import { freePort } from '../../support/ports.ts';
import { sendRaw } from '../../support/raw-request.ts';
import { basic, startSidecar } from '../../support/sidecar.ts';

const metricsAddress = `127.0.0.1:${await freePort()}`;
const site = await startSidecar({
  users: ['alice'],
  files: { 'alice/a.txt': 'old' },
  config: { metrics: { listen: metricsAddress }, limits: { idleSeconds: 3 }, store: { passThrough: ['/'] } },
});

async function lineOf(path: string, headers = {}) {
  const before = site.logs.length;
  const reply = await fetch(site.url + path, { headers });
  await reply.arrayBuffer();
  const lines = () => site.logs.slice(before).filter((line) => line.msg === `GET ${path.split('?')[0]}`);
  await vi.waitFor(() => expect(lines()).toHaveLength(1));
  return { reply, line: lines()[0] };
}

const upload = (name: string, headers) =>
  request(`${site.url}/dav/alice/${name}`, {
    method: 'PUT',
    agent: false,
    headers: { authorization: basic('alice'), ...headers },
  });

it('takes a whole URL as the target of a request, unless it holds a login', async () => {
  const get = (origin) => sendRaw(site.url, 'GET', `${origin}/dav/alice/a.txt?x`, { authorization: basic('alice') });
  expect(await get(site.url.toUpperCase())).toMatchObject({ status: 200, text: 'old' });
  expect((await get(site.url.replace('//', '//alice:in-the-url@'))).status).toBe(404);
  expect(JSON.stringify(site.logs)).not.toContain('in-the-url');
});

describe('the log', () => {
  it('has one line for a request, under the id that a refusal gives, and without the query', async () => {
    const { reply, line } = await lineOf('/ocm/nothing?token=hidden');
    expect(line).toMatchObject({ id: reply.headers.get('x-request-id'), status: 404, client: '127.0.0.1' });
    expect(JSON.stringify(site.logs)).not.toContain('hidden');
  });

  it('believes X-Forwarded-For only as far back as trusted proxies wrote it', async () => {
    const client = async (forwarded) => (await lineOf('/ocm/healthz', { 'x-forwarded-for': forwarded })).line.client;
    expect(await client('192.0.2.7')).toBe('127.0.0.1');
    site.reload({ trustedProxies: ['127.0.0.1', '198.51.100.0/24'] });
    expect(await client('192.0.2.7')).toBe('192.0.2.7');
    expect(await client('203.0.113.1, 192.0.2.7, 198.51.100.9')).toBe('192.0.2.7');
    expect(await client('not an address')).toBe('127.0.0.1');
    site.reload({ trustedProxies: [] });
  });

  it('reads as one line on a terminal, whatever a peer wrote', () => {
    const line = textLine(
      JSON.stringify({ time: 0, level: 'info', msg: 'a\u001b[2J\nb', peer: 'x\u009b\u202ey', status: 201 }),
    );
    expect(line.slice(9)).toBe('INFO  a\\u001b[2J\\u000ab peer=x\\u009b\\u202ey status=201\n');
  });
});

it.each([
  '/status.php',
  '/ocs-provider/',
  '/ocs-provider/index.php',
  '/ocs/v1.php/cloud/shares',
  '/ocs/v2.php/cloud/shares',
])('answers %s itself, even when every path is passed through', async (path) => {
  const { reply } = await lineOf(path);
  expect(reply.status).toBe(404);
  expect(reply.headers.has('x-request-id')).toBe(true);
});

it('refuses a malformed URL without repeating it', async () => {
  const reply = await fetch(`${site.url}/ocm/api/v1/shares/%zz?token=hidden`);
  expect(reply.status).toBe(400);
  expect(await reply.text()).not.toContain('hidden');
});

describe('an upload', () => {
  it('goes on for longer than the idle limit while it is steady', async () => {
    const put = upload('slow.txt', { 'content-length': 20 });
    const replied = once(put, 'response');
    for (let sent = 0; sent < 20; sent++) {
      put.write('x');
      await sleep(200);
    }
    put.end();
    expect((await replied)[0].statusCode).toBe(201);
    expect(readFileSync(join(site.files, 'alice/slow.txt'), 'utf8')).toBe('x'.repeat(20));
  });

  it('is cut when it stalls', async () => {
    const put = upload('stalled.txt', { 'content-length': 20 });
    put.write('x');
    expect((await once(put, 'error'))[0].code).toBe('ECONNRESET');
  });

  it('is not asked for when it will be refused', async () => {
    const put = request(`${site.url}/ocm/dav/a.txt`, {
      method: 'PUT',
      headers: { expect: '100-continue', 'content-length': 3 },
    });
    const asked = vi.fn();
    const [reply] = await once(put.on('continue', asked), 'response');
    put.destroy();
    expect(reply.statusCode).toBe(401);
    expect(asked).not.toHaveBeenCalled();
  });

  it('is asked for when it will be read', async () => {
    const put = upload('asked.txt', { expect: '100-continue', 'content-length': 3 });
    const [reply] = await once(
      put.on('continue', () => put.end('new')),
      'response',
    );
    expect(reply.statusCode).toBe(201);
  });
});

it('serves metrics on their own listener only', async () => {
  await lineOf('/ocm/dav/');
  await fetch(`${site.url}/ocm/token`, { method: 'POST', body: new URLSearchParams({ grant_type: 'password' }) });
  const text = await (await fetch(`http://${metricsAddress}/metrics`)).text();
  expect(text).toMatch(/^ocm_sidecar_requests_total\{door="dav",status="401"\} [1-9]/m);
  expect(text).toMatch(/^ocm_sidecar_bytes_total\{door="dav",direction="out"\} [1-9]/m);
  expect(text).toMatch(/^ocm_sidecar_request_duration_seconds_count\{door="dav"\} [1-9]/m);
  expect(text).toMatch(/^ocm_sidecar_token_requests_total\{result="unsupported_grant_type"\} 1$/m);
  for (const gauge of ['outbox_depth', 'outbox_oldest_age_seconds', 'scan_lag_seconds']) {
    expect(text).toContain(`\nocm_sidecar_${gauge} 0\n`);
  }
  expect((await fetch(`${site.url}/ocm/metrics`)).status).toBe(404);
});

it.each(['connections', 'connectionsPerClient'])('drops a connection past limits.%s, and recovers', async (limit) => {
  const { port, url } = await startSidecar({ config: { limits: { [limit]: 2 } } });
  const held = [];
  for (let count = 0; count < 2; count++) {
    held.push(connect(port, '127.0.0.1'));
    held.at(-1).write('GET /ocm/healthz HTTP/1.1\r\nhost: x\r\n\r\n');
    await once(held.at(-1), 'data');
  }
  await expect(fetch(`${url}/ocm/healthz`)).rejects.toThrow('fetch failed');
  for (const socket of held) socket.destroy();
  await vi.waitFor(async () => expect((await fetch(`${url}/ocm/healthz`)).status).toBe(200));
});

it('is ready only while the store answers, and alive either way', async () => {
  expect(await (await fetch(`${site.url}/ocm/readyz`)).json()).toEqual({ ready: true, database: true, store: true });
  const cutOff = await startSidecar({ config: { store: { url: `http://127.0.0.1:${await freePort()}/dav/` } } });
  const reply = await fetch(`${cutOff.url}/ocm/readyz`);
  expect([reply.status, await reply.json()]).toEqual([503, { ready: false, database: true, store: false }]);
  expect((await fetch(`${cutOff.url}/ocm/healthz`)).status).toBe(200);
});
