import { codeOf, SidecarError } from '../../lib/errors.ts';
import type { Mount } from '../../ocm/mount.ts';
import { FALL_BACK_MS, REFUSAL_PAUSE_MS } from './limits.ts';
import { isWithin, periodOf, type ShareMemory } from './memory.ts';
import { tokenFor } from './tokens.ts';
import type { ReceivedServices, RemoteShare } from './types.ts';

/** This is never 401, which would make a client think that its user's password is wrong. */
function peerRefused(share: RemoteShare): SidecarError {
  return new SidecarError(403, 'peer_refused', `${share.peer} no longer lets us into this share.`, {
    hint: 'Your password is fine. Ask the owner whether the share has ended.',
  });
}

export function checkNotPaused(share: RemoteShare, memory: ShareMemory): void {
  if (isWithin(memory.paused)) throw peerRefused(share);
}

/** Stops asking the peer for a while. A concurrent request may have started the pause already. */
export function pauseAfterRefusal(share: RemoteShare, memory: ShareMemory): SidecarError {
  if (!isWithin(memory.paused)) {
    const pause = REFUSAL_PAUSE_MS.first * 2 ** memory.refusals++;
    memory.paused = periodOf(Math.min(pause, REFUSAL_PAUSE_MS.most));
  }
  return peerRefused(share);
}

/**
 * Yields the `Authorization` headers to try, each after a 401 to the one before: a token, a new token, and the secret.
 */
export async function* authorizationsFor(
  services: ReceivedServices,
  share: RemoteShare,
  mount: Mount,
  memory: ShareMemory,
): AsyncGenerator<string> {
  checkNotPaused(share, memory);
  const secretFirst = mount.exchange === 'never' || (mount.exchange === 'optional' && isWithin(memory.usingSecret));
  if (secretFirst) {
    yield mount.authorization;
    if (mount.exchange === 'never') return;
    memory.usingSecret = undefined;
  }
  try {
    const exchange = { share, key: share.id, memory, code: mount.code };
    const token = await tokenFor(services, exchange);
    yield `Bearer ${token.value}`;
    yield `Bearer ${(await tokenFor(services, exchange, token)).value}`;
  } catch (error) {
    if (mount.exchange === 'required')
      throw codeOf(error) === 'code_refused' ? pauseAfterRefusal(share, memory) : error;
    services.log.info(
      { share: share.id, peer: share.peer, err: error },
      'no token, so the share is opened with its secret',
    );
  }
  if (mount.exchange === 'optional' && !secretFirst) {
    memory.usingSecret = periodOf(FALL_BACK_MS);
    yield mount.authorization;
  }
}
