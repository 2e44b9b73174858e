import { pathFromText } from '../../dav/path.ts';
import type { SidecarError } from '../../lib/errors.ts';
import type { ReceivedShare } from '../../sharing/index.ts';
import { browserRoutes } from '../browser/routes.ts';
import type { UserRequest } from '../guards.ts';
import type { Page } from '../request.ts';
import type { Router } from '../router.ts';
import type { Services } from '../services.ts';
import { UI, withQuery } from '../urls.ts';
import { dialog, heading, problemNotice, warning } from '../view/components.ts';
import { dialogLink, field, form, submitOrCancel } from '../view/forms.ts';
import { html } from '../view/html.ts';
import { destinationsFrom } from './files.ts';
import { mountSection, sshSection } from './mounting.ts';
import { hasFiles, INBOX, outageWarning, shareActions, sharedBy, shareFacts, shareUrl } from './received-view.ts';
import { accessField, recipientField } from './share-fields.ts';

async function detailsPage(request: UserRequest, services: Services, share: ReceivedShare): Promise<Page> {
  const actions = [
    await shareActions(request, services, share),
    share.reshare && dialogLink(shareUrl(share, 'reshare'), 'Share with others'),
    dialogLink(shareUrl(share, 'rename'), 'Rename'),
    dialogLink(shareUrl(share, 'decline'), 'Remove'),
  ];
  const locked = share.requireMfa && !request.identity.mfa;
  const stepUp = withQuery(`${UI}/second-factor`, { next: shareUrl(share) });
  const content = [
    heading(share.folder, shareFacts(share), actions),
    outageWarning(share),
    share.description && html`<p>“${share.description}”</p>`,
    locked && warning(html`It opens only after a <a href="${stepUp}">second factor</a>.`),
    !locked && services.peers.policy.allows(share.peer) && share.sshUri && sshSection(share.sshUri),
    hasFiles(share) && mountSection(services.settings, request.signIn, { scope: 'received', share }),
  ];
  return { title: share.folder, tab: 'inbox', content };
}

function declinePage(request: UserRequest, share: ReceivedShare): Page {
  const verb = share.state === 'pending' ? 'Decline' : 'Remove';
  const title = `${verb} “${share.name}”?`;
  const fields = [
    html`<p>No files are deleted. To get it back, you would have to ask ${share.sender} to share it again.</p>`,
    submitOrCancel(verb, INBOX, 'danger'),
  ];
  return { title, tab: 'inbox', content: dialog(title, form(request.csrf, shareUrl(share, 'decline'), fields)) };
}

async function renamePage(request: UserRequest, { sharing }: Services, problem?: SidecarError): Promise<Page> {
  const share = await sharing.inbox.get(request.identity, request.id);
  const title = `Rename “${share.folder}”`;
  const help = 'Only you see this name. Its WebDAV address changes with it.';
  const fields = [
    field({ name: 'name', label: 'New name', value: request.form.name ?? share.folder, help }),
    submitOrCancel('Rename', shareUrl(share)),
  ];
  const content = [problemNotice(problem), form(request.csrf, shareUrl(share, 'rename'), fields)];
  return { title, tab: 'inbox', content: dialog(title, content) };
}

async function resharePage(request: UserRequest, { sharing }: Services, problem?: SidecarError): Promise<Page> {
  const share = await sharing.inbox.open(request.identity, request.id);
  const title = `Share “${share.name}” with others`;
  const fields = [
    recipientField(request.form.recipient, await sharing.contacts.list(request.identity.user)),
    share.write && accessField(request.form.access === 'edit'),
    submitOrCancel('Share', shareUrl(share)),
  ];
  const content = [
    html`<p class="muted">${share.peer} makes the new share, which ends when yours does.</p>`,
    problemNotice(problem),
    form(request.csrf, shareUrl(share, 'reshare'), fields),
  ];
  return { title, tab: 'inbox', content: dialog(title, content) };
}

export function receivedSharePages(pages: Router<UserRequest>, services: Services): void {
  const { inbox } = services.sharing;

  browserRoutes(pages, '/inbox/:id/files', async (request) => {
    const { identity, id } = request;
    const share = await inbox.open(identity, id);
    return {
      files: services.received.files(identity, id),
      base: shareUrl(share, 'files'),
      name: share.folder,
      lead: sharedBy(share),
      tab: 'inbox',
      peer: share.peer,
      destinations: destinationsFrom(request, services, pathFromText(`received/${share.folder}`)),
      parent: { label: 'Shared with me', href: INBOX },
    };
  });

  pages.get('/inbox/:id', async (request) => {
    // `get` is used and not `open`, so that a share which fails to open can still be removed.
    const share = await inbox.get(request.identity, request.id);
    await (share.state === 'accepted'
      ? request.show(await detailsPage(request, services, share))
      : request.redirect(INBOX));
  });
  pages.get('/inbox/:id/decline', async (request) =>
    request.show(declinePage(request, await inbox.get(request.identity, request.id))),
  );
  pages.get('/inbox/:id/reshare', async (request) => request.show(await resharePage(request, services)));

  pages.get('/inbox/:id/rename', async (request) => request.show(await renamePage(request, services)));

  pages.post('/inbox/:id/rename', (request) =>
    request.submit(
      async () => {
        const { folder } = await inbox.rename(request.identity, request.id, request.form.name?.trim() ?? '');
        await request.redirect(shareUrl(request), `It is now called “${folder}”.`);
      },
      (problem) => renamePage(request, services, problem),
    ),
  );

  pages.post('/inbox/:id/decline', async (request) => {
    const { name } = await inbox.decline(request.identity, request.id);
    await request.redirect(INBOX, `“${name}” is no longer shared with you.`);
  });

  pages.post('/inbox/:id/reshare', (request) => {
    const shareWith = request.form.recipient?.trim() ?? '';
    return request.submit(
      async () => {
        const { state } = await inbox.reshare(request.identity, request.id, {
          shareWith,
          write: request.form.access === 'edit',
        });
        const asked = state === 'sent' ? 'has been asked' : 'does not answer, and will be asked later';
        await request.redirect(shareUrl(request), `The owner’s server ${asked} to share it with ${shareWith}.`);
      },
      (problem) => resharePage(request, services, problem),
    );
  });
}
