import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Agent, fetch } from 'undici';
import { createAuthority } from './certificates.ts';
import { cleanUpLater, scratchFolder } from './cleanup.ts';
import { freePort, waitForPort } from './ports.ts';

async function startProgram(program: string, args: string[], port: number, env = {}) {
  const child = spawn(program, args, { env: { PATH: process.env.PATH, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
  const exited = once(child, 'exit');
  const stop = () => (child.kill('SIGKILL') ? exited : undefined);
  cleanUpLater(stop);
  await waitForPort(port, () => (child.exitCode === null ? undefined : `${program} ended: ${output}`));
  return { stop, output: () => output };
}

/** Debian's tinyproxy on loopback. It wants a login. `asked()` gives the request lines that it has seen. */
export async function startProxy() {
  const [file, port] = [join(scratchFolder(), 'tinyproxy.conf'), await freePort()];
  writeFileSync(
    file,
    `Listen 127.0.0.1\nPort ${port}\nAllow 127.0.0.1\nBasicAuth ocm proxy-password\nLogLevel Connect\n`,
  );
  const { output, stop } = await startProgram('tinyproxy', ['-d', '-c', file], port);
  const asked = () => [...output().matchAll(/Request \(file descriptor \d+\): (.*) HTTP/g)].map(([, line]) => line);
  return { url: `http://ocm:proxy-password@127.0.0.1:${port}`, asked, stop };
}

/**
 * Debian's pebble, an ACME authority for tests, on loopback. Its own name server gives 127.0.0.1 for every name, and it
 * validates at `validationPort` alone. `settings` is a sidecar's `tls.acme`, and `root` signs what it issues.
 */
export async function startPebble(validationPort: number) {
  const [port, management, dns, dnsManagement] = await Promise.all([1, 2, 3, 4].map(freePort));
  const off = ['-http01', '-https01', '-tlsalpn01', '-defaultIPv6'].flatMap((flag) => [flag, '']);
  const listening = ['-dns01', `127.0.0.1:${dns}`, '-management', `127.0.0.1:${dnsManagement}`];
  await startProgram('pebble-challtestsrv', [...listening, ...off], dns);

  const { caFile, issue } = createAuthority();
  const { certFile, keyFile } = issue();
  const file = join(scratchFolder(), 'pebble.json');
  const pebble = {
    listenAddress: `127.0.0.1:${port}`,
    managementListenAddress: `127.0.0.1:${management}`,
    certificate: certFile,
    privateKey: keyFile,
    httpPort: validationPort,
    tlsPort: validationPort,
  };
  writeFileSync(file, JSON.stringify({ pebble }));
  const env = { PEBBLE_VA_NOSLEEP: '1', PEBBLE_AUTHZREUSE: '0', PEBBLE_WFE_NONCEREJECT: '0' };
  const { stop, output } = await startProgram('pebble', ['-config', file, '-dnsserver', `127.0.0.1:${dns}`], port, env);
  await waitForPort(management);
  const dispatcher = new Agent({ connect: { ca: readFileSync(caFile) } });
  const root = await (await fetch(`https://127.0.0.1:${management}/roots/0`, { dispatcher })).text();
  await dispatcher.close();
  const settings = { email: 'ops@example.org', agreeToTerms: true, directory: `https://127.0.0.1:${port}/dir`, caFile };
  return { settings, root, stop, output };
}
