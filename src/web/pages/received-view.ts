import { SidecarError } from '../../lib/errors.ts';
import type { WebappTarget } from '../../ocm/share.ts';
import type { ReceivedShare } from '../../sharing/index.ts';
import type { UserRequest } from '../guards.ts';
import type { Services } from '../services.ts';
import { UI } from '../urls.ts';
import { facts, warning } from '../view/components.ts';
import { formatBytes, time } from '../view/format.ts';
import { dialogLink } from '../view/forms.ts';
import { type Content, html } from '../view/html.ts';
import { icon } from '../view/icons.ts';

export const INBOX = `${UI}/inbox`;

type SharePage = 'accept' | 'decline' | 'files' | 'rename' | 'copy' | 'reshare' | 'app' | 'launch';

export function shareUrl({ id }: Pick<ReceivedShare, 'id'>, page?: SharePage): string {
  return `${INBOX}/${encodeURIComponent(id)}${page ? `/${page}` : ''}`;
}

export function hasFiles({ protocols }: ReceivedShare): boolean {
  return protocols.includes('webdav') || protocols.includes('datatx');
}

/** The address always stands beside the name, since a peer may call its user anything. */
export function sharedBy({ sender, senderName }: Pick<ReceivedShare, 'sender' | 'senderName'>): Content {
  return senderName ? html`From <bdi>${senderName}</bdi> (${sender})` : `From ${sender}`;
}

export function shareFacts(share: ReceivedShare): Content {
  return facts(
    sharedBy(share),
    share.state === 'accepted' && share.folder !== share.name && html`shared as “<bdi>${share.name}</bdi>”`,
    share.owner !== share.sender && `owned by ${share.owner}`,
    share.group && `for the group ${share.group}`,
    share.write ? 'you can edit' : 'you can view',
    share.protocols.includes('datatx') && 'offered for copying',
    share.size !== undefined && formatBytes(share.size),
    share.requireMfa && 'needs a second factor',
    share.expiresAt && html`until ${time(share.expiresAt)}`,
  );
}

/** Most servers do not announce that a share has ended, so this warning is often all that its recipient learns. */
export function outageWarning({ notOpenedSince, peer, sender }: ReceivedShare): Content {
  return (
    notOpenedSince !== undefined &&
    warning(
      html`It has not opened since ${time(notOpenedSince)}. ${peer} may be down, or ${sender} may have ended the share.`,
    )
  );
}

async function appTargets(
  request: UserRequest,
  services: Services,
  share: ReceivedShare,
): Promise<readonly WebappTarget[]> {
  if (!share.protocols.includes('webapp') || !services.settings.current.webapp.enabled) return [];
  try {
    return (await services.sharing.inbox.open(request.identity, share.id)).offer.webapp?.targets ?? [];
  } catch (error) {
    // Link to the page with the frame anyway. It explains why the share does not open, and offers the second factor.
    if (error instanceof SidecarError) return ['iframe'];
    throw error;
  }
}

/** The buttons that open an accepted share. */
export async function shareActions(request: UserRequest, services: Services, share: ReceivedShare): Promise<Content> {
  const targets = await appTargets(request, services, share);
  const about = html`<span class="unseen"> ${share.folder}</span>`;
  const inTab = html`<a class="button" href="${shareUrl(share, 'launch')}" target="_blank" rel="noopener">${icon('open')}Open${about}</a>`;
  return [
    targets.includes('iframe')
      ? html`<a class="button" href="${shareUrl(share, 'app')}">Open${about}</a>`
      : targets.includes('blank') && inTab,
    hasFiles(share) && html`<a class="button" href="${shareUrl(share, 'files')}">Browse${about}</a>`,
    hasFiles(share) && dialogLink(shareUrl(share, 'copy'), 'Copy to my files', share.folder),
  ];
}
