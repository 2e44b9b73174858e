import { setTimeout as pause } from 'node:timers/promises';
import { findPeerToken, savePeerToken } from '../../db/copies/peer-tokens.ts';
import { SidecarError } from '../../lib/errors.ts';
import { MAX_TOKEN_LIFE_MS } from './limits.ts';
import type { PeerToken, ShareMemory } from './memory.ts';
import type { ReceivedServices, RemoteShare } from './types.ts';

export interface Exchange {
  readonly share: RemoteShare;
  /** The key under which the token is stored: the share's id, unless its web app has a code of its own. */
  readonly key: string;
  readonly memory: ShareMemory;
  readonly code: string;
}

type Refused = PeerToken | 'any' | undefined;

const RENEW_AHEAD_MS = 60_000;
const OTHER_REPLICA = { pollMs: 50, polls: 400 };

/** Returns a token that is not about to expire, and is not the `refused` one. With `any`, it is always a new one. */
export async function tokenFor(services: ReceivedServices, exchange: Exchange, refused?: Refused): Promise<PeerToken> {
  const { memory } = exchange;
  if (isRefused(memory.token, refused)) memory.token = undefined;
  const held = memory.token;
  if (held && Date.now() < held.renewAt) return held;
  memory.exchanging ??= obtain(services, exchange, refused)
    .then((token) => (memory.token = token))
    .finally(() => {
      memory.exchanging = undefined;
    });
  try {
    return await memory.exchanging;
  } catch (error) {
    if (!held || Date.now() >= held.expiresAt) throw error;
    // The renewal failed, but the old token is still valid. Try again when half of its remaining time has passed.
    memory.token = { ...held, renewAt: (Date.now() + held.expiresAt) / 2 };
    return held;
  }
}

function isRefused(token: PeerToken | undefined, refused: Refused): boolean {
  return refused === 'any' || token?.value === refused?.value;
}

/** Uses a token that another replica has stored, or else exchanges the code under a lock that all replicas share. */
async function obtain(services: ReceivedServices, exchange: Exchange, refused: Refused): Promise<PeerToken> {
  const { db, masterKey } = services;
  const shareId = exchange.key;
  for (let polls = 0; polls < OTHER_REPLICA.polls; polls++) {
    let token: PeerToken | undefined;
    await db.exclusively(`exchange ${shareId}`, async () => {
      const row = await findPeerToken(db.sql, shareId);
      token = row && { value: masterKey.open(row.sealedToken), renewAt: row.renewAt, expiresAt: row.expiresAt };
      if (token && !isRefused(token, refused) && Date.now() < token.renewAt) return;
      token = await exchangeCode(services, exchange);
      const { value, ...times } = token;
      await savePeerToken(db.sql, { shareId, sealedToken: masterKey.seal(value), ...times });
    });
    if (token) return token;
    await pause(OTHER_REPLICA.pollMs);
  }
  throw new SidecarError(503, 'exchange_busy', 'Another replica is still getting a token for this share.');
}

async function exchangeCode({ peers }: ReceivedServices, { share, code }: Exchange): Promise<PeerToken> {
  const asked = Date.now();
  const { accessToken, expiresInSeconds } = await peers.exchangeCode(share.offer.owner, code);
  const life = Math.floor(Math.min(expiresInSeconds * 1000, MAX_TOKEN_LIFE_MS));
  const expiresAt = asked + life;
  return { value: accessToken, renewAt: expiresAt - Math.ceil(Math.min(life / 2, RENEW_AHEAD_MS)), expiresAt };
}
