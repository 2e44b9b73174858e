import type { SentShare } from '../../sharing/index.ts';
import { isPlain } from '../view/advice.ts';
import { time } from '../view/format.ts';
import { type Content, type Html, html } from '../view/html.ts';
import { stateLabel } from '../view/states.ts';

const HOLDS = {
  restore: 'This server was restored from a backup. Its operator must confirm the share.',
  missing:
    'What was shared went missing or was replaced, so the share opens nothing until you confirm it or point it elsewhere.',
  orphaned: 'Whoever made it has left the project, so the share opens nothing until a member confirms it.',
};

export function isLive({ state }: SentShare): boolean {
  return state === 'queued' || state === 'sent' || state === 'accepted';
}

export function stateBadge(share: SentShare): Html {
  return stateLabel(share.held && isLive(share) ? 'held' : share.state);
}

/** Explains a share's state in a sentence, where its badge is not enough. */
export function stateInWords(share: SentShare): Content {
  const { state, peer, reason, waitingSince } = share;
  if (share.heldFor && isLive(share)) return HOLDS[share.heldFor];
  if (state === 'queued') {
    return waitingSince
      ? html`${peer} has been unreachable since ${time(waitingSince)}. It is tried again by itself.`
      : `It is about to be sent to ${peer}.`;
  }
  if (state === 'sent') return `It has reached ${peer}. No answer yet.`;
  if (state === 'failed') return 'It could not be delivered. Check the address, and share it again.';
  return state === 'revoked' && reason !== undefined && isPlain(reason) && reason;
}

export function lastUse({ lastUsedAt }: SentShare): Content {
  return lastUsedAt ? html`last used ${time(lastUsedAt)}` : 'never used';
}
