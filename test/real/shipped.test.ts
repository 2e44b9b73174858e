import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';
import { parse, stringify } from 'yaml';
import { loadConfig } from '../../src/config/load.ts';
import { scratchFolder } from '../support/cleanup.ts';
import { freePort } from '../support/ports.ts';
import { BIN, run } from '../support/spawn.ts';
import { runServer, startStore } from '../support/stores.ts';

const shipped = (name: string) => fileURLToPath(new URL(`../../config/${name}`, import.meta.url));
const textOf = (file: string) => readFileSync(file, 'utf8');
const CLEAN = { status: 0, stdout: '', stderr: '' };

it('has a unit that systemd accepts, and init writes one that fits its configuration', async () => {
  expect(await run('systemd-analyze', ['verify', shipped('ocm-sidecar.service')])).toEqual(CLEAN);

  const folder = join(scratchFolder(), '100% mine');
  const [file, unitFile] = ['ocm.yaml', 'ocm-sidecar.service'].map((name) => join(folder, name));
  const store = ['--store-directory', join(folder, 'files'), '--user', 'alice', '--no-checks'];
  const acme = ['--acme-email', 'ops@example.org', '--acme-directory', 'https://127.0.0.1:1/dir'];
  const init = ['init', '-c', file, '--public-url', 'https://files.example.org', ...store, ...acme, '--systemd'];
  expect(await run(process.execPath, [BIN, ...init])).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('systemctl enable --now ocm-sidecar'),
  });

  expect(await run('systemd-analyze', ['verify', unitFile])).toEqual(CLEAN);
  expect(loadConfig(file)).toMatchObject({
    listen: expect.stringMatching(/^(\[::\]|0\.0\.0\.0):443$/),
    dataDir: '/var/lib/ocm-sidecar',
    tls: { acme: { email: 'ops@example.org', agreeToTerms: true } },
  });
  const quoted = (name) => `"${folder.replace('%', '%%')}/${name}"`;
  expect(textOf(unitFile).split('\n')).toEqual(
    expect.arrayContaining([
      `ExecStart=${process.execPath} ${BIN} serve -c ${quoted('ocm.yaml')}`,
      `ReadWritePaths=${quoted('files')}`,
      'StateDirectory=ocm-sidecar',
      'AmbientCapabilities=CAP_NET_BIND_SERVICE',
    ]),
  );
});

it("runs the Compose service's command with nothing writable but its volume", async () => {
  const { sidecar } = parse(textOf(shipped('compose.yaml'))).services;
  expect(sidecar).toMatchObject({ read_only: true, tmpfs: ['/tmp'] });
  const [folder, port, store] = [scratchFolder(), await freePort(), await startStore('rclone')];
  const [volume, file] = [join(folder, 'volume'), join(folder, 'ocm-sidecar.yaml')];
  mkdirSync(volume);
  const text = textOf(shipped('compose.ocm-sidecar.yaml'))
    .replace('0.0.0.0:8080', `127.0.0.1:${port}`)
    .replace('/var/lib/ocm-sidecar', volume)
    .replace('http://store:8081/dav/', store.url);
  writeFileSync(file, text);

  // A mount namespace of the test's own, in which the folders that SQLite would use for temporary files are read-only.
  const script = `mount --bind "$VOLUME" "$VOLUME"
    for each in /tmp /var/tmp "$PWD"; do mount --rbind "$each" "$each"; mount -o remount,bind,ro "$each"; done
    cd "$PWD"; test ! -w /tmp; test ! -w .; exec "$@"`;
  const env = {
    VOLUME: volume,
    OCM_SIDECAR_CONFIG: file,
    PUBLIC_URL: `http://127.0.0.1:${port}`,
    STORE_PASSWORD: store.password,
  };
  const inContainer = (...args) => [
    'unshare',
    '--map-root-user',
    '--mount',
    'sh',
    '-ec',
    script,
    '-',
    process.execPath,
    BIN,
    ...args,
  ];
  await runServer(inContainer('serve'), port, env);
  for (const command of [
    ['health', '--ready'],
    ['backup', join(volume, 'backup.db')],
  ]) {
    const [program, ...args] = inContainer(...command);
    expect(await run(program, args, { env: { ...process.env, ...env } })).toMatchObject({ status: 0, stderr: '' });
  }
});

it('has alerts that Prometheus accepts, that fire on their metrics, and that the manual explains', async () => {
  const rules = parse(textOf(shipped('alerts.yaml'))).groups[0].rules;
  const series = {
    SidecarDown: ['up{job="ocm-sidecar"}', '1x400', '0x400'],
    SidecarDatabaseFailing: ['ocm_sidecar_database_up', '1x400', '0x400'],
    SidecarStoreDown: ['ocm_sidecar_store_up', '1x400', '0x400'],
    SidecarCertificateExpiring: ['ocm_sidecar_certificate_expiry_timestamp_seconds', '2592000x400', '86400x400'],
    SidecarRenewalFailing: ['ocm_sidecar_certificate_renewal_failures', '0x400', '1x400'],
    SidecarOutboxStuck: ['ocm_sidecar_outbox_oldest_age_seconds', '60x400', '90000x400'],
    SidecarMailFailing: ['ocm_sidecar_mail_waiting', '0x400', '1x400'],
    SidecarOverBudget: ['ocm_sidecar_over_budget_total{reason="busy"}', '3x400', '0+1x400'],
    SidecarInternalErrors: ['ocm_sidecar_requests_total{status="500"}', '3x400', '0+1x400'],
  };
  const tests = rules.flatMap(({ alert }) =>
    [0, 1].map((firing) => ({
      interval: '1m',
      input_series: [{ series: series[alert][0], values: series[alert][1 + firing] }],
      promql_expr_test: [
        {
          expr: `count(ALERTS{alertname="${alert}", alertstate="firing"}) or vector(0)`,
          eval_time: '370m',
          exp_samples: [{ labels: '{}', value: firing }],
        },
      ],
    })),
  );
  const file = join(scratchFolder(), 'tests.yaml');
  writeFileSync(file, stringify({ rule_files: [shipped('alerts.yaml')], tests }));
  expect(await run('promtool', ['check', 'rules', '--lint-fatal', shipped('alerts.yaml')])).toMatchObject({
    status: 0,
  });
  expect(await run('promtool', ['test', 'rules', file])).toMatchObject({ status: 0 });
  for (const { alert } of rules) expect(textOf(shipped('../docs/operating.md'))).toContain(`| \`${alert}\` |`);
});
