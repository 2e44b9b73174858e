import { SidecarError } from '../../lib/errors.ts';
import type { Server } from '../../ocm/address.ts';
import { clientIdMatches, parseTokenRequest, tokenError } from '../../ocm/token.ts';
import type { Caller } from '../../peers/index.ts';
import { type Foundations, hasLapsed } from '../context.ts';
import type { PeerRequest, TokenReply } from '../types.ts';
import { type Keys, shareHeld } from './access.ts';

/** The code flow: a share's receiver trades the share's secret for a short-lived token, as often as it likes. */
export async function exchangeCode(
  context: Foundations,
  { shares, tokens }: Keys,
  request: PeerRequest,
): Promise<TokenReply> {
  const { note } = request;
  const { code, clientId } = parseTokenRequest(request.body.toString());

  const shareId = await shares.idOfSecret(code);
  if (shareId === undefined) context.users.throttle.wrongSecret('share', note.client, code);
  const share = shareId === undefined ? null : await shares.load(shareId);
  if (!share || hasLapsed(share.grant))
    throw tokenError('invalid_grant', 'The code is unknown, expired or revoked.', 'code');
  note.share = share.grant.id;
  note.peer = share.grant.peer;

  const { signed } = await authenticateClient(context, request, share.server);
  if (!clientIdMatches(clientId, share.grant.peer, signed)) {
    if (clientId === undefined) throw tokenError('invalid_request', 'client_id is missing', 'client_id');
    throw tokenError('invalid_client', "client_id is not the share's receiver.", 'client_id');
  }
  if (share.held) throw shareHeld();

  const { lifetimeSeconds } = context.settings.current.tokens;
  const token = tokens.issue({ shareId: share.grant.id, expiresAt: Date.now() + lifetimeSeconds * 1000 });
  return { access_token: token, token_type: 'Bearer', expires_in: lifetimeSeconds };
}

async function authenticateClient({ peers }: Foundations, request: PeerRequest, receiver: Server): Promise<Caller> {
  try {
    return await peers.authenticate(request, receiver);
  } catch (error) {
    if (!(error instanceof SidecarError) || (error.status !== 401 && error.status !== 403)) throw error;
    const code = error.code === 'peer_denied' ? 'unauthorized_client' : 'invalid_client';
    throw new SidecarError(400, code, error.message, { detail: error.details.detail });
  }
}
