import { findSignatureInput } from '../crypto/rfc9421.ts';
import { BadSignature, serverOfKeyId } from '../crypto/signature.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Server } from '../ocm/address.ts';
import type { PeerServices } from './services.ts';
import type { Caller, IncomingRequest, Peers } from './types.ts';
import type { Verdict } from './verifier.ts';

export function createAuthentication(services: PeerServices): Pick<Peers, 'authenticate' | 'identify'> {
  const { settings, metrics, policy, knownPeers, discoverer, verifier } = services;

  async function authenticate(request: IncomingRequest, server: Server): Promise<Caller> {
    const { host } = server;
    policy.check(host);
    const verdict = await verifier.verify(request, server);
    if (verdict.outcome === 'verified') {
      return { host, signed: true, coversJournalId: verdict.signature.covered.includes('ocm-journal-id') };
    }
    if (verdict.outcome !== 'unsigned') throw refusal(host, verdict);
    await admitUnsigned(server);
    return { host, signed: false, coversJournalId: false };
  }

  async function admitUnsigned(server: Server): Promise<void> {
    const { host } = server;
    if (settings.current.peers.requireSignatures) throw mustSign(host, `${settings.host} takes only signed requests`);
    // A server that publishes a key must sign. If we have no discovery for it, we cannot tell whether it does, and
    // refuse.
    const failure = await discoverer.recall(server, { anonymous: true }).then(
      () => undefined,
      (error: unknown) => error,
    );
    if (await knownPeers.mustSign(host))
      throw mustSign(host, `${host} has published a key, so its requests must be signed`);
    if (failure instanceof SidecarError) throw refusal(host, { outcome: 'key_unavailable', cause: failure });
    if (failure) throw failure;
  }

  async function identify(request: IncomingRequest): Promise<string> {
    const server = claimedSigner(request);
    if (!server) {
      metrics.signatureFailures.inc({ reason: 'unsigned' });
      throw new SidecarError(403, 'signature_required', 'This needs an RFC 9421 signature whose keyid names your host');
    }
    policy.check(server.host);
    const verdict = await verifier.verify(request, server);
    if (verdict.outcome === 'verified') return server.host;
    const error = refusal(server.host, verdict.outcome === 'unsigned' ? UNTAGGED : verdict);
    throw error.status === 401 ? new SidecarError(403, error.code, error.message, error.details) : error;
  }

  function mustSign(host: string, message: string): SidecarError {
    metrics.signatureFailures.inc({ reason: 'unsigned' });
    return policy.refusal(host, new SidecarError(401, 'signature_required', message));
  }

  function refusal(host: string, verdict: Exclude<Verdict, { outcome: 'verified' | 'unsigned' }>): SidecarError {
    metrics.signatureFailures.inc({ reason: verdict.outcome });
    if (verdict.outcome === 'invalid') {
      return new SidecarError(401, 'signature_invalid', `The signature is wrong: ${verdict.reason}`);
    }
    if (verdict.outcome === 'wrong_signer') {
      return new SidecarError(
        403,
        'wrong_signer',
        `The message claims to come from ${host}, but names a key of ${verdict.signer}`,
      );
    }
    // The cause goes only to the log: in the reply, it would let an outsider probe our network.
    const detail = verdict.cause.message;
    return ['peer_address_refused', 'peer_denied'].includes(verdict.cause.code)
      ? policy.refusal(
          host,
          new SidecarError(403, 'peer_denied', `${settings.host} does not connect to ${host}`, { detail }),
        )
      : new SidecarError(503, 'key_unavailable', `Key unavailable: cannot read the discovery or keys of ${host}`, {
          detail,
        });
  }

  return { authenticate, identify };
}

const UNTAGGED = { outcome: 'invalid', reason: 'it lacks tag="ocm"' } as const;

function claimedSigner(request: IncomingRequest): Server | undefined {
  try {
    const keyId = findSignatureInput(request)?.input[1].get('keyid');
    return typeof keyId === 'string' ? serverOfKeyId(keyId) : undefined;
  } catch (error) {
    if (error instanceof BadSignature) return undefined;
    throw error;
  }
}
