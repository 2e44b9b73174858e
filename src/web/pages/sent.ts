import { pathFromText, pathToText, slicePath } from '../../dav/path.ts';
import type { SidecarError } from '../../lib/errors.ts';
import type { SentShare } from '../../sharing/index.ts';
import { browseUrl } from '../browser/place.ts';
import type { UserRequest } from '../guards.ts';
import type { Page } from '../request.ts';
import type { Router } from '../router.ts';
import type { Services } from '../services.ts';
import { UI } from '../urls.ts';
import { dialog, empty, facts, folded, heading, type Item, itemList, problemNotice } from '../view/components.ts';
import { time } from '../view/format.ts';
import { choice, dialogLink, form, submitOrCancel } from '../view/forms.ts';
import { type Content, html } from '../view/html.ts';
import { PAGE_SIZE, paged, pager } from '../view/paging.ts';
import { MY_FILES } from './files.ts';
import { isLive, lastUse, stateBadge, stateInWords } from './sent-state.ts';
import { PROTOCOL_LABELS } from './share.ts';
import { accessField, expiryField, readExpiry, reshareField } from './share-fields.ts';

const SENT = `${UI}/sent`;

/** A contact's address may be an opaque id, so their name stands beside it. */
function recipientOf({ shareType, shareWith }: SentShare, names: ReadonlyMap<string, string>): Content {
  if (shareType === 'group') return `the group ${shareWith}`;
  const name = names.get(shareWith);
  return name ? html`<bdi>${name}</bdi> (${shareWith})` : shareWith;
}

function shareItem(share: SentShare, names: ReadonlyMap<string, string>): Item {
  const { id, name, shareWith, expiresAt } = share;
  const path = pathFromText(share.path);
  const live = isLive(share);
  const about = `${name}, shared with ${shareWith}`;
  const link = html`<a href="${browseUrl(MY_FILES, path)}">${name}</a>`;
  const terms = facts(
    ['With ', recipientOf(share, names)],
    share.write ? 'can edit' : share.viewOnly ? 'can view, without downloads' : 'can view',
    ...share.protocols.filter((protocol) => protocol !== 'webdav').map((protocol) => PROTOCOL_LABELS[protocol]),
    share.parentId && 'passed on by another recipient',
    share.requireMfa && 'needs a second factor',
    expiresAt && html`until ${time(expiresAt)}`,
    lastUse(share),
  );
  return {
    symbol: share.isFolder ? 'folder' : 'file',
    title: [live ? link : name, ' ', stateBadge(share)],
    lines: [path.length > 1 && `In ${pathToText(slicePath(path, 0, -1))}`, terms, stateInWords(share)],
    actions: live && [
      dialogLink(`${SENT}/${id}/change`, 'Change', about),
      dialogLink(`${SENT}/${id}/revoke`, 'Revoke', about),
    ],
  };
}

async function sentPage(request: UserRequest, { sharing }: Services): Promise<Page> {
  const { user } = request.identity;
  const [shares, contacts] = await Promise.all([sharing.sent.list({ user }), sharing.contacts.list(user)]);
  const names = new Map(contacts.map(({ address, name }) => [address, name]));
  const list = (some: readonly SentShare[]): Content => itemList(some.map((share) => shareItem(share, names)));
  const live = paged(shares.filter(isLive), request.query.page);
  const ended = shares.filter((share) => !isLive(share)).slice(0, PAGE_SIZE);
  const advice = html`Go to <a href="${MY_FILES.base}">My files</a> and choose Share beside a file or folder.`;
  const content = [
    heading('Shared by me', 'What people on other servers can open of yours.'),
    live.items.length > 0 ? list(live.items) : empty('sent', 'You are not sharing anything', advice),
    pager(live, SENT),
    ended.length > 0 && folded('Shares that have ended', list(ended), ended[0]?.state === 'failed'),
  ];
  return { title: 'Shared by me', tab: 'sent', content };
}

function changePage(request: UserRequest, share: SentShare, problem?: SidecarError): Page {
  const { form: values } = request;
  const { expiresAt } = share;
  const title = `Change the share of “${share.name}”`;
  const fields = [
    !share.viewOnly && accessField(request.hasInput ? values.access === 'edit' : share.write),
    expiryField(
      'New last day of access',
      values.expires,
      expiresAt ? html`It now ends ${time(expiresAt)}.` : 'It now has no end.',
    ),
    html`<div>
      ${expiresAt && choice({ name: 'endless', label: 'Let it never end', checked: values.endless !== undefined })}
      ${!share.viewOnly && reshareField(request.hasInput ? values.reshare !== undefined : share.reshare)}
    </div>`,
    submitOrCancel('Save', SENT),
  ];
  const content = [
    html`<p class="muted">With ${share.shareWith}</p>`,
    problemNotice(problem),
    form(request.csrf, `${SENT}/${share.id}/change`, fields),
  ];
  return { title, tab: 'sent', content: dialog(title, content) };
}

/** `list` is the page that it belongs to: the owner's, or the operator's. */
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
  pages.get('/sent/:id/change', async (request) => request.show(changePage(request, await own(request))));
  pages.get('/sent/:id/revoke', async (request) => request.show(revokePage(request, await own(request), SENT)));

  pages.post('/sent/:id/change', async (request) => {
    const share = await own(request);
    const { access, reshare, endless } = request.form;
    await request.submit(
      async () => {
        const expiresAt = endless ? null : readExpiry(request.form);
        await sent.update(share.id, { write: access === 'edit', reshare: Boolean(reshare), expiresAt }, share.user);
        await request.redirect(SENT, `Changed the share of “${share.name}”.`);
      },
      (problem) => changePage(request, share, problem),
    );
  });

  pages.post('/sent/:id/revoke', async (request) => {
    const { name, shareWith } = await sent.revoke(request.id, request.identity.user);
    await request.redirect(SENT, `“${name}” is no longer shared with ${shareWith}.`);
  });
}
