import type { Services } from '../../http/services.ts';
import type { SidecarError } from '../../lib/errors.ts';
import type { ReceivedShare } from '../../sharing/index.ts';
import { browserRoutes } from '../browser/routes.ts';
import type { Door } from '../door.ts';
import type { UserVisit } from '../gates.ts';
import { UI, withQuery } from '../urls.ts';
import { dialog, heading, problemNotice, warning } from '../view/components.ts';
import { dialogLink, form, submitOrCancel } from '../view/forms.ts';
import { html } from '../view/html.ts';
import type { Page } from '../visit.ts';
import { sshSection, webdavSection } from './mounting.ts';
import { hasFiles, INBOX, shareActions, sharedBy, shareFacts, shareUrl } from './received-view.ts';
import { accessField, recipientField } from './share-fields.ts';

async function detailsPage(visit: UserVisit, services: Services, share: ReceivedShare): Promise<Page> {
  const actions = [
    await shareActions(visit, services, share),
    share.reshare && dialogLink(shareUrl(share, 'reshare'), 'Share with others'),
    dialogLink(shareUrl(share, 'decline'), 'Remove'),
  ];
  const locked = share.requireMfa && !visit.identity.mfa;
  const stepUp = withQuery(`${UI}/second-factor`, { next: shareUrl(share) });
  const address = services.settings.current.publicUrl + share.path;
  const content = [
    heading(share.name, shareFacts(share), actions),
    share.description && html`<p>“${share.description}”</p>`,
    locked && warning(html`It opens only after a <a href="${stepUp}">second factor</a>.`),
    !locked && services.peers.policy.allows(share.peer) && share.sshUri && sshSection(share.sshUri),
    hasFiles(share) && webdavSection('Open it on your computer', address, visit.signIn, share.requireMfa),
  ];
  return { title: share.name, tab: 'inbox', content };
}

function declinePage(visit: UserVisit, share: ReceivedShare): Page {
  const verb = share.state === 'pending' ? 'Decline' : 'Remove';
  const title = `${verb} “${share.name}”?`;
  const fields = [
    html`<p>No files are deleted. To get it back, you would have to ask ${share.sender} to share it again.</p>`,
    submitOrCancel(verb, INBOX, 'danger'),
  ];
  return { title, tab: 'inbox', content: dialog(title, form(visit.csrf, shareUrl(share, 'decline'), fields)) };
}

async function resharePage(visit: UserVisit, { sharing }: Services, problem?: SidecarError): Promise<Page> {
  const share = await sharing.inbox.open(visit.identity, visit.id);
  const title = `Share “${share.name}” with others`;
  const fields = [
    recipientField(visit.form.recipient, await sharing.contacts.list(visit.identity.user)),
    share.write && accessField(visit.form.access === 'edit'),
    submitOrCancel('Share', shareUrl(share)),
  ];
  const content = [
    html`<p class="muted">${share.peer} makes the new share, which ends when yours does.</p>`,
    problemNotice(problem),
    form(visit.csrf, shareUrl(share, 'reshare'), fields),
  ];
  return { title, tab: 'inbox', content: dialog(title, content) };
}

export function receivedSharePages(pages: Door<UserVisit>, services: Services): void {
  const { inbox } = services.sharing;

  browserRoutes(pages, '/inbox/:id/files', async ({ identity, id }) => {
    const share = await inbox.open(identity, id);
    return {
      tree: await services.received.tree(identity, id),
      base: shareUrl(share, 'files'),
      name: share.name,
      lead: sharedBy(share),
      tab: 'inbox',
      parent: { label: 'Shared with me', href: INBOX },
    };
  });

  pages.get('/inbox/:id', async (visit) => {
    // Not `open`, so that a share which will not open can still be removed.
    const share = await inbox.get(visit.identity, visit.id);
    await (share.state === 'accepted' ? visit.show(await detailsPage(visit, services, share)) : visit.redirect(INBOX));
  });
  pages.get('/inbox/:id/decline', async (visit) =>
    visit.show(declinePage(visit, await inbox.get(visit.identity, visit.id))),
  );
  pages.get('/inbox/:id/reshare', async (visit) => visit.show(await resharePage(visit, services)));

  pages.post('/inbox/:id/decline', async (visit) => {
    const { name } = await inbox.decline(visit.identity, visit.id);
    await visit.redirect(INBOX, `“${name}” is no longer shared with you.`);
  });

  pages.post('/inbox/:id/reshare', (visit) => {
    const shareWith = visit.form.recipient?.trim() ?? '';
    return visit.submit(
      async () => {
        const { state } = await inbox.reshare(visit.identity, visit.id, {
          shareWith,
          write: visit.form.access === 'edit',
        });
        const asked = state === 'sent' ? 'has been asked' : 'does not answer, and will be asked later';
        await visit.redirect(shareUrl(visit), `The owner’s server ${asked} to share it with ${shareWith}.`);
      },
      (problem) => resharePage(visit, services, problem),
    );
  });
}
