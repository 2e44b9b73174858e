import { readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { eventually } from '../sharing/fixture.ts';
import { scratchFolder } from '../support/cleanup.ts';
import { fillDisk } from '../support/faults.ts';
import { basic } from '../support/site.ts';
import { spawnSidecar } from '../support/spawn.ts';

const auditFile = join(scratchFolder(), 'audit.log');
symlinkSync('/dev/full', auditFile);
const site = await spawnSidecar({ users: ['alice'], files: { 'alice/a.txt': 'a' }, config: { log: { auditFile } } });
const ask = (path, options = {}) =>
  fetch(site.url + path, {
    headers: { authorization: basic('alice'), 'content-type': 'application/json' },
    ...options,
  });
const invite = () => ask('/ocm/api/v1/invites', { method: 'POST', body: '{}' });

it('answers truly when the audit file is full, and logs the event elsewhere', async () => {
  expect((await invite()).status).toBe(201);
  await eventually(() => expect(site.output()).toMatch(/cannot write log.auditFile.*\n.*"event":"invite.created"/));

  rmSync(auditFile);
  site.process.kill('SIGHUP');
  await eventually(() => expect(site.output()).toContain('reloaded'));
  await invite();
  expect(readFileSync(auditFile, 'utf8')).toContain('invite.created');
});

it('serves on when neither the log nor the database can be written, says so, and recovers', async () => {
  const count = async () => (await (await ask('/ocm/api/v1/invites')).json()).length;
  const before = await count();
  const free = fillDisk(site.process);
  await eventually(async () => expect((await ask('/ocm/readyz')).status).toBe(503));
  const refused = await invite();
  expect([refused.status, (await refused.json()).message]).toEqual([503, expect.stringContaining('disk may be full')]);
  // More than one batch of the log.
  for (let read = 0; read < 200; read++) expect(await (await ask('/dav/alice/a.txt')).text()).toBe('a');
  expect(await count()).toBe(before);

  free();
  expect([(await ask('/ocm/readyz')).status, (await invite()).status]).toEqual([200, 201]);
  expect(await site.stop()).toBe(0);
  expect(site.output()).toContain('"stopped"');
});
