import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { type IncomingMessage, request } from 'node:http';
import { connect, isIP, type Socket } from 'node:net';
import { text } from 'node:stream/consumers';
import { acmeCertificateFile, type ContactPoint } from '../config/contact-point.ts';
import { bareHost } from '../lib/bare-host.ts';
import { codeOf, messageOf, SidecarError } from '../lib/errors.ts';
import { parseJson } from '../lib/json.ts';

const CONNECT_TIMEOUT_MS = 10_000;
/** Long enough for the replay of a large journal. */
const ANSWER_TIMEOUT_MS = 600_000;

export const START_IT = 'Start it with `ocm-sidecar serve`, and check that -c names the file that it runs from.';

export type Fields = Readonly<Record<string, unknown>>;

interface SidecarRequest {
  readonly method?: string;
  readonly path: string;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string;
  readonly timeoutMs?: number;
}

/** A wildcard address such as 0.0.0.0 cannot be connected to, so loopback stands in for it. */
function dialable(host: string): string {
  if (host === '0.0.0.0') return '127.0.0.1';
  return host === '::' ? '::1' : host;
}

async function established<Connection extends Socket>(socket: Connection, event: string): Promise<Connection> {
  socket.setTimeout(CONNECT_TIMEOUT_MS, () => socket.destroy(new Error('no answer in time')));
  await once(socket, event);
  return socket;
}

/** Connects to the sidecar at `listen`. If it serves TLS, its certificate is checked before anything is sent. */
async function connectToSidecar(config: ContactPoint): Promise<Socket> {
  const listen = new URL(`tcp://${config.listen}`);
  const address = { host: dialable(bareHost(listen)), port: Number(listen.port) };
  if (!config.tls) return established(connect(address), 'connect');

  // The certificate may be self-signed, so accept exactly the one in the configured file. Also accept one that an
  // authority has issued for the public host, since the file may have been renewed before the sidecar reloaded it.
  const certFile = config.tls.certFile ?? acmeCertificateFile(config.dataDir);
  const expected = existsSync(certFile) && new X509Certificate(readFileSync(certFile)).fingerprint256;
  const publicHost = bareHost(new URL(config.publicUrl));
  const tls = await import('node:tls');
  const socket = tls.connect({
    ...address,
    servername: isIP(publicHost) ? undefined : publicHost,
    checkServerIdentity: (_, certificate) => tls.checkServerIdentity(publicHost, certificate),
    rejectUnauthorized: false,
  });
  await established(socket, 'secureConnect');
  if (socket.authorized || socket.getPeerCertificate().fingerprint256 === expected) return socket;
  socket.destroy();
  throw new Error(`it shows another certificate than ${certFile}`);
}

export function parseFields(body: string): Fields | undefined {
  return (parseJson(body) ?? undefined) as Fields | undefined;
}

/** Sends one request to the running sidecar, directly to `listen` and not through any front proxy. */
export async function askSidecar(
  config: ContactPoint,
  question: SidecarRequest,
): Promise<{ status: number; json?: Fields }> {
  const { method, path, body, timeoutMs = ANSWER_TIMEOUT_MS } = question;
  const socket = await connectToSidecar(config).catch((error: unknown) => {
    const cause = codeOf(error) === 'ECONNREFUSED' ? 'nothing is listening there' : messageOf(error).trim();
    const message = `Cannot reach the sidecar at ${config.listen}: ${cause}.`;
    throw new SidecarError(503, 'not_running', message, { hint: START_IT });
  });
  try {
    socket.setTimeout(timeoutMs);
    const headers = { host: new URL(config.publicUrl).host, ...question.headers };
    const outgoing = request({ method, path, headers, createConnection: () => socket }).end(body);
    const [response] = (await once(outgoing, 'response')) as [IncomingMessage];
    return { status: response.statusCode ?? 0, json: parseFields(await text(response)) };
  } catch (error) {
    throw new SidecarError(503, 'no_answer', `The sidecar at ${config.listen} did not answer: ${messageOf(error)}.`, {
      hint: 'The command may have been carried out. See its log, and check that `tls` is as it was at its start.',
    });
  } finally {
    socket.destroy();
  }
}
