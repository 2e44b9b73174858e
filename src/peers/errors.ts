import { codeOf, messageOf, SidecarError } from '../lib/errors.ts';

const CAUSES = new Map([
  ['ENOTFOUND', 'there is no such host'],
  ['EAI_AGAIN', 'its name could not be looked up'],
  ['ECONNREFUSED', 'it refused the connection'],
  ['ECONNRESET', 'it broke the connection'],
  ['EPIPE', 'it broke the connection'],
  ['ETIMEDOUT', 'it did not answer in time'],
  ['ERR_SSL_WRONG_VERSION_NUMBER', 'it does not speak HTTPS'],
  ['ERR_SSL_PACKET_LENGTH_TOO_LONG', 'it does not speak HTTPS'],
]);

export function unreachable(
  host: string,
  cause: string,
  hint = 'Check the address, or try again later.',
): SidecarError {
  return new SidecarError(502, 'peer_unreachable', `Cannot reach ${host}: ${cause}`, { hint });
}

export function connectionFailed(host: string, error: unknown): SidecarError {
  if (error instanceof SidecarError) return error;
  const code = codeOf(error) ?? '';
  if (/CERT|SIGNATURE/.test(code)) {
    const hint = 'If it uses a private certificate authority, name that in `peers.caFile`.';
    return unreachable(host, `its certificate is not trusted (${code})`, hint);
  }
  return unreachable(host, CAUSES.get(code) ?? messageOf(error).slice(0, 200));
}

export function addressRefused(host: string, cause: string, hint?: string): SidecarError {
  return new SidecarError(502, 'peer_address_refused', `Will not connect to ${host}: ${cause}`, { hint });
}

export function badReply(host: string, problem: string): SidecarError {
  return new SidecarError(502, 'peer_bad_reply', `${host} sent an unusable reply: ${problem}`);
}

export function notOcm(
  host: string,
  cause: string,
  hint = 'Check the part of the address after the last @.',
): SidecarError {
  return new SidecarError(502, 'peer_not_ocm', `Found no OCM server at ${host}: ${cause}`, { hint });
}

export function tooManyLookUps(host: string): SidecarError {
  return new SidecarError(503, 'too_many_look_ups', `Cannot look up ${host} now: there have been too many look-ups`, {
    retryAfterSeconds: 10,
  });
}

/** Whether a status means a temporary failure, which is worth a retry. */
export function isOutage(status: number): boolean {
  return status === 408 || status === 429 || (status >= 500 && status !== 501);
}
