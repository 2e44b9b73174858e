import { pathToText, slicePath } from '../../dav/path.ts';
import type { SentShare } from '../../sharing/index.ts';
import { browseUrl } from '../browser/place.ts';
import type { UserRequest } from '../guards.ts';
import type { Page } from '../request.ts';
import type { Router } from '../router.ts';
import type { Services } from '../services.ts';
import { dialog, empty, facts, folded, heading, type Item, itemList, reason } from '../view/components.ts';
import { time } from '../view/format.ts';
import { dialogLink, form, submitOrCancel } from '../view/forms.ts';
import { type Content, html } from '../view/html.ts';
import { PAGE_SIZE, paged, pager } from '../view/paging.ts';
import { MY_FILES, placeOfSpace } from './files.ts';
import { SENT, sentChangePages } from './sent-change.ts';
import { isLive, lastUse, stateBadge, stateInWords } from './sent-state.ts';
import { PROTOCOL_LABELS } from './share.ts';

/** The user who views the page, and the names of their contacts by address. */
interface Viewer {
  readonly user: string;
  readonly names: ReadonlyMap<string, string>;
}

/** A contact's address may be an opaque id, so their name stands beside it. */
function recipientOf({ shareType, shareWith }: SentShare, { names }: Viewer): Content {
  if (shareType === 'group') return `the group ${shareWith}`;
  const name = names.get(shareWith);
  return name ? html`<bdi>${name}</bdi> (${shareWith})` : shareWith;
}

function rightsOf(share: SentShare, viewer: Viewer): Content[] {
  const { expiresAt } = share;
  return [
    share.write ? 'can edit' : share.viewOnly ? 'can view, without downloads' : 'can view',
    ...share.protocols.filter((protocol) => protocol !== 'webdav').map((protocol) => PROTOCOL_LABELS[protocol]),
    share.parentId && 'passed on by another recipient',
    share.user !== viewer.user && `shared by ${share.user}`,
    share.requireMfa && 'needs a second factor',
    expiresAt && html`until ${time(expiresAt)}`,
    lastUse(share),
  ];
}

function actionsOf(share: SentShare): Content {
  const { id, name, shareWith, heldFor } = share;
  const link = (action: string, label: string): Content =>
    dialogLink(`${SENT}/${id}/${action}`, label, `${name}, shared with ${shareWith}`);
  const activity = html`<a class="button" href="${SENT}/${id}/activity">Activity<span class="unseen"> in ${name}, shared with ${shareWith}</span></a>`;
  return [
    share.lastUsedAt !== undefined && activity,
    isLive(share) && [
      (heldFor === 'missing' || heldFor === 'orphaned') && link('confirm', 'Confirm'),
      heldFor === 'missing' && !share.parentId ? link('path', 'Point elsewhere') : link('change', 'Change'),
      link('revoke', 'Revoke'),
    ],
  ];
}

/** The last cells of a share's row, whether it stands alone or in a group. */
function stateOf(share: SentShare): Pick<Item, 'below' | 'actions'> {
  return { below: share.state === 'failed' && reason(share.reason), actions: actionsOf(share) };
}

/** A file or folder with each of its shares. */
function groupItem([first, ...others]: readonly [SentShare, ...SentShare[]], viewer: Viewer): Item {
  const { path } = first.location;
  const name = isLive(first) ? (path.at(-1) ?? first.name) : first.name;
  const title = isLive(first) ? html`<a href="${browseUrl(placeOfSpace(first.space), path)}">${name}</a>` : name;
  const symbol = first.isFolder ? 'folder' : 'file';
  const place = facts(
    first.space && `Project folder ${first.space}`,
    path.length > 1 && `In ${pathToText(slicePath(path, 0, -1))}`,
  );
  const where = (first.space !== undefined || path.length > 1) && place;
  if (others.length === 0) {
    const rights = facts(['With ', recipientOf(first, viewer)], ...rightsOf(first, viewer));
    return {
      symbol,
      title: [title, ' ', stateBadge(first)],
      lines: [where, rights, stateInWords(first)],
      ...stateOf(first),
    };
  }
  const rows = [first, ...others].map((share) => ({
    symbol: 'sent' as const,
    title: [recipientOf(share, viewer), ' ', stateBadge(share)],
    lines: [facts(...rightsOf(share, viewer)), stateInWords(share)],
    ...stateOf(share),
  }));
  return { symbol, title, lines: [where, `Shared ${rows.length} times`], below: itemList(rows) };
}

function groupedByRoot(shares: readonly SentShare[]): [SentShare, ...SentShare[]][] {
  const groups = new Map<string, [SentShare, ...SentShare[]]>();
  for (const share of shares) {
    const key = `${share.location.space}${share.path}`;
    if (!groups.get(key)?.push(share)) groups.set(key, [share]);
  }
  return [...groups.values()];
}

async function sentPage(request: UserRequest, { sharing }: Services): Promise<Page> {
  const { user } = request.identity;
  const [shares, contacts] = await Promise.all([sharing.sent.list({ user }), sharing.contacts.list(user)]);
  const viewer = { user, names: new Map(contacts.map(({ address, name }) => [address, name])) };
  const list = (groups: readonly [SentShare, ...SentShare[]][]): Content =>
    itemList(groups.map((group) => groupItem(group, viewer)));
  const heldFirst = shares.filter(isLive).sort((one, other) => Number(other.held) - Number(one.held));
  const live = paged(groupedByRoot(heldFirst), request.query.page);
  const ended = shares.filter((share) => !isLive(share)).slice(0, PAGE_SIZE);
  const advice = html`Go to <a href="${MY_FILES.base}">My files</a> and choose Share beside a file or folder.`;
  const content = [
    heading('Shared by me', 'What people on other servers can open of yours.'),
    live.items.length > 0 ? list(live.items) : empty('sent', 'You are not sharing anything', advice),
    pager(live, SENT),
    ended.length > 0 &&
      folded('Shares that have ended', list(ended.map((share) => [share])), ended[0]?.state === 'failed'),
  ];
  return { title: 'Shared by me', tab: 'sent', content };
}

/** `list` is the URL to return to: the owner's list of shares, or the operator's. */
export function revokePage(request: UserRequest, share: SentShare, list: string): Page {
  const title = `Stop sharing “${share.name}”?`;
  const fields = [
    html`<p>${share.shareWith} loses access at once. The files stay where they are.</p>`,
    submitOrCancel('Revoke', list, 'danger'),
  ];
  return { title, content: dialog(title, form(request.csrf, `${list}/${share.id}/revoke`, fields)) };
}

export function sentPages(pages: Router<UserRequest>, services: Services): void {
  const { sent } = services.sharing;
  const own = ({ id, identity }: UserRequest): Promise<SentShare> => sent.get(id, identity.user);

  pages.get('/sent', async (request) => request.show(await sentPage(request, services)));
  sentChangePages(pages, services);
  pages.get('/sent/:id/revoke', async (request) => request.show(revokePage(request, await own(request), SENT)));

  pages.post('/sent/:id/revoke', async (request) => {
    const { name, shareWith } = await sent.revoke(request.id, request.identity.user);
    await request.redirect(SENT, `“${name}” is no longer shared with ${shareWith}.`);
  });
}
