import { createPrivateKey, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { connect } from 'node:tls';
import type { Config } from '../../config/schema.ts';
import { bareHost } from '../../lib/bare-host.ts';
import { messageOf } from '../../lib/errors.ts';
import { trusting } from '../../lib/trust.ts';
import { CHECK_TIMEOUT_MS, type Finding, failed, ok, warning } from './finding.ts';

const CHECK = 'certificate';
const WARN_DAYS = 14;
const RENEW = 'Renew it, then send SIGHUP to the sidecar, or reload the front proxy if that serves it.';

function judge(certificate: X509Certificate, subject: string, host: string): Finding {
  const until = new Date(certificate.validTo);
  const day = until.toISOString().slice(0, 10);
  const daysLeft = (until.getTime() - Date.now()) / 86_400_000;
  if (daysLeft < 0) return failed(CHECK, `${subject} expired on ${day}.`, RENEW);
  if (!(isIP(host) ? certificate.checkIP(host) : certificate.checkHost(host))) {
    const names = certificate.subjectAltName ?? certificate.subject;
    return failed(CHECK, `${subject} is for ${names}, not ${host}.`, `Get one for ${host}, or correct \`publicUrl\`.`);
  }
  if (daysLeft < WARN_DAYS) return warning(CHECK, `${subject} expires on ${day}.`, RENEW);
  return ok(CHECK, `${subject} is valid for ${host} until ${day}.`);
}

function checkFiles(certFile: string, keyFile: string, host: string): Finding {
  try {
    const certificate = new X509Certificate(readFileSync(certFile));
    if (certificate.checkPrivateKey(createPrivateKey(readFileSync(keyFile)))) return judge(certificate, certFile, host);
    return failed(
      CHECK,
      `${keyFile} is not the key of ${certFile}.`,
      'Set `tls.keyFile` to the key that it was made for.',
    );
  } catch (error) {
    const fix = '`tls.certFile` and `tls.keyFile` must be readable PEM files, the key without a passphrase.';
    return failed(CHECK, `Cannot read it or its key: ${messageOf(error)}`, fix);
  }
}

/**
 * Checks the certificate that peers get. `peers.caFile` is trusted, since a private federation's peers trust it too.
 */
async function checkServed(config: Config): Promise<Finding> {
  const host = bareHost(new URL(config.publicUrl));
  const port = Number(new URL(config.publicUrl).port || 443);
  const secureContext = trusting('peers.caFile', config.peers.caFile);
  const socket = connect({
    host,
    port,
    secureContext,
    servername: isIP(host) ? undefined : host,
    rejectUnauthorized: false,
  });
  try {
    await once(socket, 'secureConnect', { signal: AbortSignal.timeout(CHECK_TIMEOUT_MS) });
    const subject = `The one at ${config.publicUrl}`;
    const finding = judge(new X509Certificate(socket.getPeerCertificate().raw), subject, host);
    if (socket.authorized || finding.status === 'failed') return finding;
    const fix =
      'Serve the full chain from a public authority. In a private federation, put its authority in `peers.caFile`.';
    return failed(CHECK, `${subject} will not be trusted by peers: ${socket.authorizationError}.`, fix);
  } finally {
    socket.destroy();
  }
}

export async function checkCertificate(config: Config): Promise<Finding[]> {
  const { certFile, keyFile } = config.tls ?? {};
  const findings = certFile && keyFile ? [checkFiles(certFile, keyFile, bareHost(new URL(config.publicUrl)))] : [];
  if (config.publicUrl.startsWith('http:')) {
    const fix = 'Outside a test, serve https (with `tls` or a front proxy) and change `publicUrl`.';
    return [...findings, warning(CHECK, '`publicUrl` is plain http, which most peers refuse.', fix)];
  }
  const served = await checkServed(config).catch((error: unknown) => {
    const fix = 'Let the front proxy, or the sidecar with `tls`, serve https at that host and port.';
    return failed(CHECK, `Cannot fetch it from ${config.publicUrl}: ${messageOf(error).trim()}`, fix);
  });
  return [...findings, served];
}
