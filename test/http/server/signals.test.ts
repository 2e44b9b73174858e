import { once } from 'node:events';
import { appendFileSync, readFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { expect, it, vi } from 'vitest';
import { basic } from '../../support/site.ts';
import { spawnSidecar } from '../../support/spawn.ts';

const site = await spawnSidecar({ users: ['alice'] });

const logged = (text: string) => vi.waitFor(() => expect(site.output()).toContain(text), { timeout: 20_000 });
const criteria = async () => (await (await fetch(`${site.url}/.well-known/ocm`)).json()).criteria;

async function halfAnUpload(name: string) {
  const headers = { authorization: basic('alice'), 'content-length': 4, expect: '100-continue' };
  const put = request(`${site.url}/dav/alice/${name}`, { method: 'PUT', headers });
  await once(put, 'continue');
  put.write('ab');
  return put;
}

it('takes new policy and users at SIGHUP, and names what needs a restart', async () => {
  expect(await criteria()).not.toContain('must-invite');
  site.writeConfig({
    peers: { requireInvite: true },
    users: { bob: { password: 'bob-password' } },
    tokens: { lifetimeSeconds: 9 },
  });
  site.process.kill('SIGHUP');
  await logged('"keys":["tokens"]');
  expect(await criteria()).toContain('must-invite');
  const home = await fetch(`${site.url}/dav/bob/`, {
    method: 'PROPFIND',
    headers: { authorization: basic('bob'), depth: '0' },
  });
  expect(home.status).toBe(207);
});

it('keeps the old settings when the file is bad', async () => {
  site.writeConfig({ peers: { requireInvite: false } });
  appendFileSync(site.configFile, 'admin: [alice]\n');
  site.process.kill('SIGHUP');
  await logged('kept the old configuration');
  expect(await criteria()).toContain('must-invite');
});

it('lets a transfer finish after SIGTERM, and takes no new one', async () => {
  const put = await halfAnUpload('drained.txt');
  const stopped = site.stop('SIGTERM');
  await logged('stopping once running transfers end');
  await expect(once(request(`${site.url}/ocm/healthz`, { agent: false }).end(), 'response')).rejects.toThrow(
    'ECONNREFUSED',
  );
  const [reply] = await once(put.end('cd'), 'response');
  expect(reply.resume().statusCode).toBe(201);
  expect(await stopped).toBe(0);
  expect(readFileSync(join(site.files, 'alice/drained.txt'), 'utf8')).toBe('abcd');
});

it('cuts a transfer that outlasts the deadline', async () => {
  await site.start({ limits: { drainSeconds: 1 } });
  const cut = once(await halfAnUpload('cut.txt'), 'error');
  expect(await site.stop('SIGTERM')).toBe(0);
  expect((await cut)[0].code).toBe('ECONNRESET');
});

it('says so when its port is taken', async () => {
  await site.start();
  site.writeConfig({ dataDir: join(site.folder, 'other') });
  const { status, stderr } = await site.command('serve');
  expect([status, stderr]).toEqual([1, expect.stringContaining(`Cannot listen on ${site.input.listen}`)]);
});
