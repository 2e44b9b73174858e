import { once } from 'node:events';
import { createServer } from 'node:http';
import { isDeepStrictEqual } from 'node:util';
import { Agent, request } from 'undici';
import type { Config } from '../../config/schema.ts';
import { randomSecret } from '../../crypto/secret.ts';
import { messageOf } from '../../lib/errors.ts';
import { parseListen } from '../../lib/listen.ts';
import { ApiClient } from '../client.ts';
import { askSidecar, type Fields, parseFields, START_IT } from '../connect.ts';
import { CHECK_TIMEOUT_MS, type Finding, failed, failedWith, ok, warning } from './finding.ts';

const CHECK = 'public URL';
const MAX_REPLY_BYTES = 1024 * 1024;

interface Answer {
  readonly status: number;
  readonly json?: Fields;
  readonly fromSidecar: boolean;
}

/** Requests a path at `publicUrl`. Any certificate is accepted: nothing secret is sent, and another check covers it. */
async function askPublicly(config: Config, path: string, method = 'GET'): Promise<Answer> {
  const dispatcher = new Agent({ connect: { rejectUnauthorized: false }, maxResponseSize: MAX_REPLY_BYTES });
  try {
    const signal = AbortSignal.timeout(CHECK_TIMEOUT_MS);
    const { statusCode, headers, body } = await request(config.publicUrl + path, { method, dispatcher, signal });
    return { status: statusCode, json: parseFields(await body.text()), fromSidecar: 'x-request-id' in headers };
  } finally {
    await dispatcher.destroy();
  }
}

const forward = ({ listen }: Config): string =>
  `Check \`publicUrl\` and its DNS name, and let the front proxy pass every path and method on to ${listen}.`;

/** No other server has our keys, so the same keys at the public address prove that it leads here. */
async function checkWayIn(config: Config, ownKeys: Fields): Promise<Finding> {
  const wrong = (what: string): Finding => failed(CHECK, `${config.publicUrl}${what}`, forward(config));
  try {
    const keys = await askPublicly(config, '/ocm/jwks');
    if (!Array.isArray(keys.json?.keys)) return wrong(`/ocm/jwks answers ${keys.status}, and not with our keys.`);
    if (!isDeepStrictEqual(keys.json, ownKeys)) return wrong(' leads to another server: its keys are not ours.');
    for (const path of ['/.well-known/ocm', '/ocm-provider/']) {
      const { status, json } = await askPublicly(config, path);
      if (json?.endPoint !== `${config.publicUrl}/ocm`)
        return wrong(`${path} answers ${status}, and not with our discovery.`);
    }
    const dav = await askPublicly(config, '/ocm/dav/', 'PROPFIND');
    if (dav.status !== 401 || !dav.fromSidecar)
      return wrong(`/ocm/dav/ answers a PROPFIND with ${dav.status}, and not from the sidecar.`);
    return ok(CHECK, `${config.publicUrl} leads to this sidecar, for discovery, keys and WebDAV.`);
  } catch (error) {
    return wrong(` cannot be reached from here: ${messageOf(error).trim()}`);
  }
}

async function checkKeys(config: Config, jwks: Fields): Promise<Finding> {
  const { json: discovery } = await askSidecar(config, { path: '/ocm-provider', timeoutMs: CHECK_TIMEOUT_MS });
  const count = Array.isArray(jwks.keys) ? jwks.keys.length : 0;
  if (count === 0) return failed('signing keys', 'None is published.', 'Make one with `ocm-sidecar keys rotate`.');
  if (!discovery?.publicKey) {
    return warning(
      'signing keys',
      'No legacy RSA key is published, so Nextcloud cannot verify us.',
      "Look for the cause in the sidecar's log, from when it started.",
    );
  }
  return ok('signing keys', `${count} in the JWKS, and the legacy RSA key in the discovery.`);
}

/** Runs the checks that need the sidecar to be running. */
export async function checkRunning(config: Config): Promise<Finding[]> {
  try {
    const { json: jwks = {} } = await askSidecar(config, { path: '/ocm/jwks', timeoutMs: CHECK_TIMEOUT_MS });
    const held = await new ApiClient(config).call<unknown[]>('GET', '/shares', { held: true, live: true, limit: 1 });
    const running =
      held.length > 0
        ? warning(
            'sidecar',
            'Some sent shares are on hold, and do not open.',
            'See why with `ocm-sidecar share confirm`.',
          )
        : ok('sidecar', `It runs at ${config.listen}, and takes the operator credential.`);
    return [running, await checkKeys(config, jwks), await checkWayIn(config, jwks)];
  } catch (error) {
    const fix = 'Run `ocm-sidecar doctor` again once the sidecar answers.';
    return [
      failedWith('sidecar', error, START_IT),
      warning(CHECK, 'It and the signing keys cannot be checked while the sidecar is down.', fix),
    ];
  }
}

/** For `init`, when no sidecar runs yet: listens at `listen` itself, and tests whether `publicUrl` leads there. */
export async function checkRouteToListen(config: Config): Promise<Finding> {
  const nonce = randomSecret();
  const server = createServer((_, response) => response.end(JSON.stringify({ nonce })));
  try {
    await once(server.listen(parseListen(config.listen)), 'listening');
  } catch (error) {
    const fix = 'Stop the program that has the port, or choose another with --listen.';
    return warning(CHECK, `It was not tried, since ${config.listen} is not free: ${messageOf(error)}`, fix);
  }
  try {
    const { status, json } = await askPublicly(config, '/.well-known/ocm');
    if (json?.nonce === nonce) return ok(CHECK, `${config.publicUrl} leads to ${config.listen}.`);
    return warning(CHECK, `${config.publicUrl} answers ${status}, but not from ${config.listen}.`, forward(config));
  } catch (error) {
    return warning(CHECK, `${config.publicUrl} cannot be reached yet: ${messageOf(error).trim()}`, forward(config));
  } finally {
    server.close().closeAllConnections();
  }
}
