import { unavailable } from '../../files/errors.ts';
import { BoundedMap } from '../../lib/bounded-map.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { RequestNote } from '../../lib/request-note.ts';
import type { Foundations } from '../context.ts';
import { isOffDisk, type LiveShare, type LiveShares } from './live-shares.ts';
import type { Tokens } from './tokens.ts';
import type { Grant, ShareAccess } from './types.ts';
import type { Usage } from './usage.ts';

const MAX_CACHED_CREDENTIALS = 20_000;
/** Every part has a maximum length, because a valid header is cached as it is. */
const AUTHORIZATION = /^(bearer|basic) {1,4}(\S{1,400})$/i;
/** Older Nextcloud asks without credentials first, and goes on only after a Basic challenge. */
const CHALLENGE = { 'www-authenticate': 'Basic realm="ocm-sidecar", Bearer realm="ocm-sidecar"' };

/** What an `Authorization` header proves. This never changes, so it is remembered apart from the share. */
interface Proof {
  readonly shareId: string;
  /** Undefined where the credential is the share's secret and not a token. */
  readonly expiresAt?: number;
}

export interface Keys {
  readonly shares: LiveShares;
  readonly tokens: Tokens;
  readonly usage: Usage;
}

function unauthorised(detail: string): SidecarError {
  return new SidecarError(401, 'unauthorised', 'The credential is unknown, expired or revoked.', {
    detail,
    headers: CHALLENGE,
  });
}

export function shareHeld(): SidecarError {
  return new SidecarError(503, 'share_held', 'The share is held until it has been confirmed on this server.', {
    retryAfterSeconds: 600,
  });
}

function shareChanging(): SidecarError {
  return new SidecarError(503, 'share_changing', 'What is shared is being saved or moved.', { retryAfterSeconds: 5 });
}

function offDisk({ onDisk }: LiveShare): SidecarError {
  return unavailable(
    onDisk.state === 'other-disk'
      ? "the store's folder has been unmounted or replaced; if the store has moved, restart the sidecar"
      : "the share's folder is not at its place on the disk",
  );
}

function credentialOf(authorization: string): string | undefined {
  const [, scheme, value] = AUTHORIZATION.exec(authorization) ?? [];
  if (!value || scheme?.toLowerCase() === 'bearer') return value;
  return Buffer.from(value, 'base64').toString('latin1').split(':')[0] || undefined;
}

export function createAccess({ peers, users, settings }: Foundations, { shares, tokens, usage }: Keys): ShareAccess {
  const proofs = new BoundedMap<string, Proof>(MAX_CACHED_CREDENTIALS);

  /** The checks that every entry point shares. None of their results is remembered. */
  function admit(share: LiveShare | null, now: number): LiveShare {
    if (!share || (share.grant.expiresAt ?? Number.POSITIVE_INFINITY) <= now) throw unauthorised('the share has ended');
    if (!peers.policy.allows(share.grant.peer)) peers.policy.check(share.grant.peer);
    if (share.askedBy !== undefined) peers.policy.check(share.askedBy);
    if (share.held) throw shareHeld();
    if (share.isChanging) throw shareChanging();
    if (isOffDisk(share)) throw offDisk(share);
    return share;
  }

  function used({ grant }: LiveShare, now: number): Grant {
    usage.note(grant.id, now);
    return grant;
  }

  function admitProof(proof: Proof, found: LiveShare | null, note: RequestNote, now: number): LiveShare {
    note.share = proof.shareId;
    note.peer = found?.grant.peer;
    if (proof.expiresAt === undefined && found?.requireToken)
      throw unauthorised('the secret must be exchanged for a token');
    if (proof.expiresAt !== undefined && proof.expiresAt <= now) throw unauthorised('the token has expired');
    return admit(found, now);
  }

  function admitWebdav(proof: Proof, found: LiveShare | null, note: RequestNote): Grant {
    const now = Date.now();
    const share = admitProof(proof, found, note, now);
    if (!share.servesWebdav)
      throw new SidecarError(403, 'protocol_not_offered', 'This share is not offered over WebDAV.');
    return used(share, now);
  }

  /** Only wrong credentials reach the throttle, so it can never block a valid one. */
  function refuseGuess(credential: string, note: RequestNote): never {
    users.throttle.wrongSecret('share', note.client, credential);
    throw unauthorised('no share has this credential');
  }

  async function prove(authorization: string, note: RequestNote): Promise<Proof> {
    const credential = credentialOf(authorization);
    if (credential === undefined) throw unauthorised('no credential');
    const claims = tokens.read(credential);
    const shareId = claims?.shareId ?? (await shares.idOfSecret(credential)) ?? refuseGuess(credential, note);
    const proof = { shareId, expiresAt: claims?.expiresAt };
    proofs.set(authorization, proof);
    return proof;
  }

  async function authoriseCold(authorization: string, known: Proof | undefined, note: RequestNote): Promise<Grant> {
    const proof = known ?? (await prove(authorization, note));
    return admitWebdav(proof, await shares.load(proof.shareId), note);
  }

  function grantOf(share: LiveShare | null): Grant {
    const now = Date.now();
    return used(admit(share, now), now);
  }

  return {
    authorise(authorization = '', note): Grant | Promise<Grant> {
      const proof = proofs.get(authorization);
      const share = proof && shares.peek(proof.shareId);
      return proof && share !== undefined ? admitWebdav(proof, share, note) : authoriseCold(authorization, proof, note);
    },

    async authoriseWebApp(token, note): Promise<{ grant: Grant; tokenExpiresAt: number }> {
      const claims = tokens.read(token) ?? refuseGuess(token, note);
      const share = admitProof(claims, await shares.load(claims.shareId), note, Date.now());
      if (!share.grant.protocols.includes('webapp') || !settings.current.webapp.enabled) {
        throw new SidecarError(403, 'protocol_not_offered', 'This share is not offered as a web app.');
      }
      return { grant: used(share, Date.now()), tokenExpiresAt: claims.expiresAt };
    },

    async authoriseSsh(key, publicKey): Promise<Grant> {
      const id = await shares.idOfKey(key);
      const share = id === undefined ? null : await shares.load(id);
      if (!share?.sshKeys.includes(publicKey.toString('base64'))) throw unauthorised('no share has this SSH key');
      // This does not count as a use, because a client names its key before it proves that it holds it.
      return admit(share, Date.now()).grant;
    },

    grant(id): Grant | Promise<Grant> {
      const share = shares.peek(id);
      return share === undefined ? shares.load(id).then(grantOf) : grantOf(share);
    },

    onChange: (listener) => shares.onChange(listener),
  };
}
