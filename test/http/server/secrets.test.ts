import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { dump } from '../../support/dump.ts';
import { runEveryFlow } from '../../support/every-flow.ts';

/** Every credential that reaches any server in this process: the sidecars, their stores, the peers and the provider. */
function watchCredentials() {
  const seen = new Set<string>();
  const listener = ({ request: { headers } }) => {
    const [scheme, credential] = (headers.authorization ?? '').split(' ');
    if (credential) seen.add(credential);
    if (scheme === 'Basic') seen.add(atob(credential).split(':')[1]);
    for (const cookie of headers.cookie?.split('; ') ?? []) seen.add(cookie.slice(cookie.indexOf('=') + 1));
  };
  subscribe('http.server.request.start', listener);
  return () => {
    unsubscribe('http.server.request.start', listener);
    return [...seen].filter((text) => text.length >= 8);
  };
}

async function keysOf(site) {
  const { signingKeys, sshHostKeys } = await dump(site.input);
  const sealed = [...signingKeys.map((row) => row.privateKey), ...sshHostKeys.map((row) => row.sealedKey)];
  const lines = sealed.flatMap((text) => site.app.masterKey.open(text).split('\n'));
  return [
    readFileSync(join(site.input.dataDir, 'master.key'), 'utf8').trim(),
    ...lines.filter((line) => line.length > 40),
  ];
}

function databaseFiles({ input: { dataDir } }) {
  return readdirSync(dataDir)
    .filter((name) => name.includes('.db'))
    .map((name) => readFileSync(join(dataDir, name), 'latin1'))
    .join('');
}

it('leaves no secret of any flow in the logs, the metrics or the database file', async () => {
  const credentials = watchCredentials();
  const { a, b, secrets } = await runEveryFlow();
  const all = [...Object.values(secrets), ...credentials(), ...(await keysOf(a)), ...(await keysOf(b))];
  expect(all.length).toBeGreaterThan(50);

  for (const [site, user] of [
    [a, 'alice'],
    [b, 'bob'],
  ]) {
    const places = {
      metrics: await (await fetch(`http://${site.input.metrics.listen}/metrics`)).text(),
      database: databaseFiles(site),
      logs: JSON.stringify(site.logs),
    };
    // The search would find what is there.
    expect(places).toEqual({
      metrics: expect.stringContaining('result="issued"'),
      database: expect.stringContaining(user),
      logs: expect.stringContaining('"stream":"audit"'),
    });
    for (const [place, text] of Object.entries(places)) {
      const forms = (secret) => [secret, encodeURIComponent(secret), btoa(secret).slice(0, -4)];
      const found = all.filter((secret) => forms(secret).some((form) => text.includes(form)));
      const named = found.map((secret) => Object.keys(secrets).find((name) => secrets[name] === secret) ?? secret);
      expect.soft(named, `in ${user}'s ${place}`).toEqual([]);
    }
  }
});
