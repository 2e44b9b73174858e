import { hasEnded } from '../../copies/index.ts';
import type { ReceivedShare } from '../../sharing/index.ts';
import type { UserRequest } from '../guards.ts';
import type { Page } from '../request.ts';
import type { Router } from '../router.ts';
import type { Services } from '../services.ts';
import { UI } from '../urls.ts';
import { empty, folded, heading, type Item, itemList, reason, warning } from '../view/components.ts';
import { count } from '../view/format.ts';
import { dialogLink, postButton } from '../view/forms.ts';
import { type Content, html } from '../view/html.ts';
import { PAGE_SIZE, paged, pager } from '../view/paging.ts';
import { stateLabel } from '../view/states.ts';
import { mountSection } from './mounting.ts';
import { hasFiles, INBOX, outageWarning, shareActions, shareFacts, shareUrl } from './received-view.ts';

function baseItem(share: ReceivedShare, title: Content): Item {
  const lines = [shareFacts(share), share.description && html`“${share.description}”`];
  return { symbol: share.resourceType === 'file' ? 'file' : 'folder', title, lines };
}

function pendingItem(share: ReceivedShare, csrf: string): Item {
  const doubts = [
    !share.fromContact && html`<p>The sender is not one of your contacts.</p>`,
    !share.signed && html`<p>The message was not signed, so anyone could have sent it in their name.</p>`,
  ];
  return {
    ...baseItem(share, [share.name, ' ', stateLabel(share.state)]),
    below: doubts.some(Boolean) && warning([doubts, html`<p>Accept it only if you expected it.</p>`]),
    actions: [
      postButton(csrf, shareUrl(share, 'accept'), 'Accept', { kind: 'primary', about: share.name }),
      dialogLink(shareUrl(share, 'decline'), 'Decline', share.name),
    ],
  };
}

async function acceptedItem(request: UserRequest, services: Services, share: ReceivedShare): Promise<Item> {
  const title = html`<a href="${hasFiles(share) ? shareUrl(share, 'files') : shareUrl(share)}">${share.folder}</a>`;
  const details = html`<a class="button" href="${shareUrl(share)}">Details<span class="unseen"> of ${share.folder}</span></a>`;
  const actions = [await shareActions(request, services, share), details];
  return { ...baseItem(share, title), below: outageWarning(share), actions };
}

function endedItems(shares: readonly ReceivedShare[]): Item[] {
  return shares.flatMap((share) => {
    if (share.state === 'pending' || share.state === 'accepted') return [];
    const item = baseItem(share, [share.name, ' ', stateLabel(share.state)]);
    return { ...item, below: reason(share.reason) };
  });
}

async function inboxPage(request: UserRequest, services: Services): Promise<Page> {
  const { identity } = request;
  const [shares, copies] = await Promise.all([services.sharing.inbox.list(identity), services.copies.list(identity)]);
  const inState = (wanted: string): ReceivedShare[] => shares.filter(({ state }) => state === wanted);
  // The two lists are paged separately, so that a flood of unwanted offers hides no accepted share.
  const pending = paged(inState('pending'), request.query.offers);
  const accepted = paged(inState('accepted'), request.query.page);
  const ended = endedItems(shares).slice(0, PAGE_SIZE);
  const running = copies.filter((job) => !hasEnded(job)).length;
  const address = `${identity.user}@${services.settings.host}`;
  const advice = html`Give people your address, <strong>${address}</strong>, or <a href="${UI}/contacts">send them an invite</a>.`;
  const content = [
    heading(
      'Shared with me',
      `Your address is ${address}.`,
      copies.length > 0 &&
        html`<a class="button" href="${UI}/copies">${running > 0 ? `${count(running, 'copy', 'copies')} under way` : 'Copies'}</a>`,
    ),
    pending.items.length > 0 && [
      html`<h2>Waiting for your answer</h2>`,
      itemList(pending.items.map((share) => pendingItem(share, request.csrf))),
      pager(pending, INBOX, {}, 'offers'),
    ],
    accepted.items.length > 0 && [
      pending.items.length > 0 && html`<h2>Accepted</h2>`,
      itemList(await Promise.all(accepted.items.map((share) => acceptedItem(request, services, share)))),
      pager(accepted, INBOX),
      mountSection(services.settings, request.signIn, { scope: 'received' }),
    ],
    pending.items.length + accepted.items.length === 0 && empty('inbox', 'Nothing is shared with you', advice),
    ended.length > 0 && folded('Shares that have ended', itemList(ended)),
  ];
  return { title: 'Shared with me', tab: 'inbox', content };
}

export function inboxPages(pages: Router<UserRequest>, services: Services): void {
  pages.get('/inbox', async (request) => request.show(await inboxPage(request, services)));

  pages.post('/inbox/:id/accept', async (request) => {
    const { name } = await services.sharing.inbox.accept(request.identity, request.id);
    await request.redirect(INBOX, `Accepted “${name}”.`);
  });
}
