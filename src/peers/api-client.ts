import { signCavage } from '../crypto/cavage.ts';
import type { SigningKey } from '../crypto/own-keys.ts';
import { signRfc9421 } from '../crypto/rfc9421.ts';
import type { OutgoingMessage } from '../crypto/signature.ts';
import { messageOf, SidecarError } from '../lib/errors.ts';
import type { Server } from '../ocm/address.ts';
import type { Peer } from '../ocm/dialects.ts';
import { isJsonObject } from '../ocm/message.ts';
import { type AccessToken, buildTokenRequest, hasOwnTokenEndPoint, parseTokenReply } from '../ocm/token.ts';
import { addressRefused, badReply, isOutage, unreachable } from './errors.ts';
import type { PeerServices } from './services.ts';
import type { CallOptions, PeerReply, Peers } from './types.ts';

/** How long we use a token that the peer does not revoke. Only the next exchange shows that the share has changed. */
const UNREVOKED_TOKEN_SECONDS = 30;
const SECRET_FIELD = /"(?:sharedSecret|token|code)":"([^"]+)"/g;

interface ApiRequest extends OutgoingMessage {
  readonly contentType?: string;
  readonly journalId?: number;
  readonly secrets?: string[];
}

/** Sends our requests to peers' OCM APIs, each signed with the scheme that the peer accepts. */
export function createApiClient(services: PeerServices): Pick<Peers, 'post' | 'get' | 'exchangeCode'> {
  const { settings, client, discoverer, knownPeers, ownKeys } = services;

  function signedHeaders({ dialect }: Peer, request: ApiRequest, key: SigningKey): Record<string, string> {
    const extra: Record<string, string> =
      request.journalId === undefined ? {} : { 'ocm-journal-id': `${request.journalId}` };
    if (dialect.signature === 'rfc9421') return signRfc9421(request, key, extra);
    return dialect.signature === 'cavage' ? signCavage(request, ownKeys.legacy, extra) : extra;
  }

  async function send(peer: Peer, request: ApiRequest, options: CallOptions = {}): Promise<PeerReply> {
    const type: Record<string, string> = request.contentType ? { 'content-type': request.contentType } : {};
    const sendWith = (key: SigningKey): Promise<PeerReply> => {
      const headers = { accept: 'application/json', ...type, ...signedHeaders(peer, request, key) };
      return client.call({ ...request, headers }, { ...options, secrets: request.secrets });
    };
    let reply: PeerReply;
    try {
      reply = await sendWith(ownKeys.current);
      // After a key rotation a peer may still have our old key set cached, as opencloudmesh-go does. The outbox does not
      // retry a 401, so try the previous key now.
      const older = reply.status === 401 && peer.dialect.signature === 'rfc9421' && ownKeys.oldestRetired;
      if (older) reply = await sendWith(older);
    } catch (error) {
      if (!options.signal?.aborted) await knownPeers.failed(peer.host, messageOf(error));
      throw error;
    }
    if (isOutage(reply.status) && reply.status !== 429) await knownPeers.failed(peer.host, reply.reason);
    else await knownPeers.answered(peer.host, reply.status < 300 ? undefined : reply.reason);
    // After a refusal, forget the cached discovery: the peer may have been upgraded or moved.
    if (reply.status >= 300 && !isOutage(reply.status)) discoverer.drop(peer.host);
    return reply;
  }

  async function exchangeCode(server: Server, code: string): Promise<AccessToken> {
    const peer = await discoverer.recall(server);
    const { url, contentType, body } = buildTokenRequest(code, settings.host, peer);
    if (!hasOwnTokenEndPoint(peer))
      throw addressRefused(
        url.host,
        `${peer.host} names it as its token endpoint`,
        'A token endpoint must be on the host of its server.',
      );
    const secrets = [code, encodeURIComponent(code)];
    const reply = await send(peer, { method: 'POST', url, contentType, body: Buffer.from(body), secrets });
    if (isOutage(reply.status)) throw unreachable(peer.host, `its token endpoint answers ${reply.reason}`);
    if (reply.status >= 400 && isJsonObject(reply.json) && reply.json.error === 'invalid_grant') {
      throw new SidecarError(502, 'code_refused', `${peer.host} no longer honours this share (${reply.reason})`);
    }
    if (reply.status >= 300) throw badReply(peer.host, `its token endpoint answers ${reply.reason}`);
    try {
      const token = parseTokenReply(reply.json);
      if (!peer.dialect.tokensOutliveShares) return token;
      return { ...token, expiresInSeconds: Math.min(token.expiresInSeconds, UNREVOKED_TOKEN_SECONDS) };
    } catch (error) {
      throw badReply(peer.host, `in its token reply, ${messageOf(error)}`);
    }
  }

  return {
    exchangeCode,
    async post(server, endpoint, message, options = {}): Promise<PeerReply> {
      const peer = await discoverer.recall(server);
      const text = typeof message === 'string' ? message : JSON.stringify(message);
      const request = {
        method: 'POST',
        url: new URL(`${peer.discovery.endPoint}/${endpoint}`),
        contentType: 'application/json',
        body: Buffer.from(text),
        journalId: options.journalId,
        secrets: [...text.matchAll(SECRET_FIELD)].map(([, secret = '']) => secret),
      };
      return send(peer, request, options);
    },
    async get(server, pathAndQuery, options): Promise<PeerReply> {
      const peer = await discoverer.recall(server);
      return send(peer, { method: 'GET', url: new URL(`${peer.discovery.endPoint}/${pathAndQuery}`) }, options);
    },
  };
}
