import type { SentShare, SentState } from '../../sharing/index.ts';
import { badge, type Tone } from '../view/components.ts';
import { time } from '../view/format.ts';
import { type Content, type Html, html } from '../view/html.ts';

const BADGES: Readonly<Record<SentState, readonly [Tone, string]>> = {
  queued: ['waiting', 'Waiting'],
  sent: ['plain', 'Delivered'],
  accepted: ['good', 'Accepted'],
  declined: ['plain', 'Declined'],
  revoked: ['plain', 'Revoked'],
  expired: ['plain', 'Expired'],
  failed: ['bad', 'Failed'],
};

const HOLDS = {
  restore: 'This server was restored from a backup. Its operator must confirm the share.',
  missing: 'What was shared went missing, so the share opens nothing until you confirm it or point it elsewhere.',
  orphaned: 'Whoever made it has left the project, so the share opens nothing until a member confirms it.',
};

export function isLive({ state }: SentShare): boolean {
  return state === 'queued' || state === 'sent' || state === 'accepted';
}

export function stateBadge(share: SentShare): Html {
  return share.held && isLive(share) ? badge('waiting', 'Held') : badge(...BADGES[share.state]);
}

/** What the badge leaves unsaid. */
export function stateInWords(share: SentShare): Content {
  const { state, peer, reason, waitingSince } = share;
  if (share.heldFor && isLive(share)) return HOLDS[share.heldFor];
  if (state === 'queued') {
    return waitingSince
      ? html`Waiting: ${peer} has been unreachable since ${time(waitingSince)}. It is tried again by itself.`
      : `Waiting to be sent to ${peer}.`;
  }
  if (state === 'sent') return `It has reached ${peer}. No answer yet.`;
  if (state === 'failed') return 'It could not be delivered. Check the address, and share it again.';
  return state === 'revoked' && reason;
}

export function lastUse({ lastUsedAt }: SentShare): Content {
  return lastUsedAt ? html`last used ${time(lastUsedAt)}` : 'never used';
}
