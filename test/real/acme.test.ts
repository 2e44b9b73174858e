import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:tls';
import { Agent, setGlobalDispatcher } from 'undici';
import { afterEach, expect, it, vi } from 'vitest';
import { checkDatabase } from '../../src/cli/checks/database.ts';
import { askSidecar } from '../../src/cli/connect.ts';
import { signedIn } from '../support/page-client.ts';
import { freePort } from '../support/ports.ts';
import { createDatabase, startPostgres } from '../support/postgres.ts';
import { startPebble, startProxy } from '../support/servers.ts';
import { startSidecar } from '../support/sidecar.ts';

const soon = (check) => vi.waitFor(check, { timeout: 60_000, interval: 100 });
afterEach(() => vi.useRealTimers());

/** The certificate that a site shows, if `root` vouches for it. */
async function servedBy({ port }, root) {
  const socket = connect({ host: '127.0.0.1', port, servername: 'localhost', ca: root });
  await once(socket, 'secureConnect');
  const certificate = socket.getPeerX509Certificate();
  socket.destroy();
  return certificate;
}

const metric = async (site, name) =>
  (await site.app.metrics.registry.getSingleMetric(`ocm_sidecar_certificate_${name}`).get()).values[0].value;
const doctorOn = async (site) => (await checkDatabase(site.app.settings.current)).find(({ check }) => check === 'ACME');

it('gets a certificate through the proxy, renews it without a restart, and keeps it when a renewal fails', async () => {
  const port = await freePort();
  const [pebble, proxy] = await Promise.all([startPebble(port), startProxy()]);
  const address = { publicUrl: `https://localhost:${port}`, listen: `127.0.0.1:${port}` };
  const config = {
    ...address,
    metrics: { listen: `127.0.0.1:${await freePort()}` },
    admins: ['alice'],
    tls: { acme: pebble.settings },
    peers: { proxy: proxy.url },
  };
  const site = await startSidecar({ users: ['alice'], config });
  const commandWorks = async () => (await askSidecar(site.app.settings.current, { path: '/ocm/healthz' })).status;
  expect(await commandWorks()).toBe(200);

  const first = await soon(() => servedBy(site, pebble.root));
  expect(proxy.asked()).toContain(`CONNECT ${new URL(pebble.settings.directory).host}`);
  expect([await commandWorks(), (await doctorOn(site)).status]).toEqual([200, 'ok']);
  expect(await metric(site, 'expiry_timestamp_seconds')).toBe(Date.parse(first.validTo) / 1000);
  const published = await site.app.metrics.registry.metrics();
  const alerts = readFileSync(new URL('../../config/alerts.yaml', import.meta.url), 'utf8');
  for (const name of alerts.match(/ocm_sidecar_\w+/g)) expect(published).toContain(`# TYPE ${name} `);
  await site.restart();
  expect((await servedBy(site, pebble.root)).serialNumber).toBe(first.serialNumber);

  const [from, to] = [first.validFrom, first.validTo].map(Date.parse);
  vi.useFakeTimers({ toFake: ['Date'], now: from + 0.7 * (to - from) });
  await soon(async () => expect((await servedBy(site, pebble.root)).serialNumber).not.toBe(first.serialNumber));
  const second = await servedBy(site, pebble.root);

  await pebble.stop();
  vi.setSystemTime(Date.now() + 2 * 3_600_000);
  await soon(async () => expect(await metric(site, 'renewal_failures')).toBe(1));
  expect((await servedBy(site, pebble.root)).serialNumber).toBe(second.serialNumber);
  expect(await doctorOn(site)).toMatchObject({ status: 'warning', message: expect.stringContaining('renewal fails') });
  setGlobalDispatcher(new Agent({ connect: { ca: pebble.root } }));
  const page = await (await signedIn({ ...site, url: address.publicUrl }, 'alice')).open('admin');
  expect(page.text).toContain('Renewal fails');
});

it("answers a challenge on a replica that did not order, and gives the authority's reason when none answers", async () => {
  const port = await freePort();
  const [pebble, server] = await Promise.all([startPebble(port), startPostgres()]);
  const config = {
    publicUrl: `https://localhost:${port}`,
    database: await createDatabase(server),
    masterKey: 'k'.repeat(40),
    tls: { acme: pebble.settings },
  };
  const hidden = await startSidecar({ config });
  await soon(async () => expect(await metric(hidden, 'renewal_failures')).toBe(1));
  expect(await doctorOn(hidden)).toMatchObject({ status: 'failed', message: expect.stringContaining('not validate') });

  const reached = await startSidecar({ config: { ...config, listen: `127.0.0.1:${port}` } });
  // It goes on serving, and orders nothing.
  await reached.app.jobs.stop();
  hidden.reload({});
  const { serialNumber } = await soon(() => servedBy(reached, pebble.root));
  await soon(async () => expect((await servedBy(hidden, pebble.root)).serialNumber).toBe(serialNumber));
  expect([hidden, reached].map(({ logs }) => logs.some(({ event }) => event === 'certificate.issued'))).toEqual([
    true,
    false,
  ]);
});
