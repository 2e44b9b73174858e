import { SidecarError } from '../../lib/errors.ts';
import { checkMailAddress } from '../../mail/index.ts';
import type { AcceptedInvite, Contact, Invite } from '../../sharing/contacts/index.ts';
import type { Fields } from '../fields.ts';
import type { UserRequest } from '../guards.ts';
import type { Page } from '../request.ts';
import type { Router } from '../router.ts';
import type { Services } from '../services.ts';
import { UI, withQuery } from '../urls.ts';
import {
  copyable,
  dialog,
  empty,
  facts,
  heading,
  type Item,
  itemList,
  problemNotice,
  section,
  warning,
} from '../view/components.ts';
import { time } from '../view/format.ts';
import { dialogLink, field, form, postButton, submitOrCancel } from '../view/forms.ts';
import { html } from '../view/html.ts';
import { paged, pager } from '../view/paging.ts';

export const CONTACTS = `${UI}/contacts`;
const NEW_INVITE = `${CONTACTS}/invites/new`;

function contactItem({ address, name, email }: Contact): Item {
  return {
    symbol: 'person',
    title: name || address,
    lines: [facts(address, email && email !== address && `e-mail ${email}`)],
    actions: dialogLink(withQuery(`${CONTACTS}/remove`, { address }), 'Remove', address),
  };
}

function inviteItem({ id, label, createdAt, expiresAt }: Invite, csrf: string): Item {
  return {
    symbol: 'sent',
    title: label ? `Invite for ${label}` : 'Invite',
    lines: [facts(html`Made ${time(createdAt)}`, html`works until ${time(expiresAt)}`)],
    actions: postButton(csrf, `${CONTACTS}/invites/${id}/revoke`, 'Withdraw', { about: label }),
  };
}

type Problems = Partial<Record<'invite' | 'accept', SidecarError>>;

async function contactsPage(request: UserRequest, { sharing, mail }: Services, problems: Problems = {}): Promise<Page> {
  const { csrf, form: values, identity } = request;
  const contacts = paged(await sharing.contacts.list(identity.user), request.query.page);
  const invites = (await sharing.contacts.invites.list(identity.user)).filter(({ state }) => state === 'open');
  const inviteForm = form(csrf, `${CONTACTS}/invites`, [
    problemNotice(problems.invite),
    field({ name: 'label', label: 'Who is it for?', value: values.label, optional: true }),
    mail.enabled &&
      field({
        name: 'email',
        label: 'Send it to this e-mail address',
        type: 'email',
        value: values.email,
        optional: true,
      }),
    html`<div><button class="primary">Make an invite</button></div>`,
  ]);
  const acceptForm = form(csrf, `${CONTACTS}/accept`, [
    problemNotice(problems.accept),
    field({ name: 'invite', label: 'Invite or invite link', type: 'lines', value: values.invite }),
    html`<div><button>Accept the invite</button></div>`,
  ]);
  const content = [
    heading('Contacts', 'People on other servers. Some servers take shares only from contacts.'),
    html`<div class="columns">
      ${section('Invite somebody', 'You get a link to pass on. It works once.', inviteForm)}
      ${section('Were you invited?', 'Paste what you were sent.', acceptForm)}
    </div>`,
    contacts.items.length > 0
      ? [html`<h2>Your contacts</h2>`, itemList(contacts.items.map(contactItem)), pager(contacts, CONTACTS)]
      : empty('person', 'No contacts yet', 'Make an invite above. Whoever accepts it appears here.'),
    invites.length > 0 && [html`<h2>Open invites</h2>`, itemList(invites.map((invite) => inviteItem(invite, csrf)))],
  ];
  return { title: 'Contacts', tab: 'contacts', content };
}

function newInvitePage({ link = '', invite = '', expiresAt, mailedTo, mailProblem }: Fields): Page {
  const content = [
    html`<p class="muted">It works once, until ${time(Number(expiresAt))}, and is shown only now.</p>`,
    mailedTo && html`<p class="notice good">It was sent to ${mailedTo}.</p>`,
    mailProblem && warning(`${mailProblem} Pass the link on yourself.`),
    copyable('Link to pass on', link),
    copyable('Or the invite to paste', invite),
    html`<div><a class="button" href="${CONTACTS}">Done</a></div>`,
  ];
  return { title: 'Your invite', tab: 'contacts', content: dialog('Your invite', content) };
}

async function invite(request: UserRequest, { sharing, mail }: Services): Promise<void> {
  const { user } = request.identity;
  const email = request.form.email?.trim();
  if (email) checkMailAddress(email);
  const made = await sharing.contacts.invites.create(user, {
    label: request.form.label?.trim() || email?.slice(0, 100),
  });
  const shown = { link: made.link, invite: made.invite, expiresAt: String(made.expiresAt) };
  try {
    if (email) await mail.sendInvite(user, email, made);
  } catch (error) {
    if (!(error instanceof SidecarError)) throw error;
    request.http.note.error = error;
    return request.showOnce(NEW_INVITE, { ...shown, mailProblem: error.message });
  }
  await request.showOnce(NEW_INVITE, { ...shown, mailedTo: email });
}

export function acceptedNotice(result: AcceptedInvite): string {
  return result.state === 'accepted'
    ? `${result.contact.name || result.contact.address} is now your contact.`
    : `${result.host} does not answer just now. The contact appears here as soon as it does, and you are told if it fails.`;
}

export function contactPages(pages: Router<UserRequest>, services: Services): void {
  const { contacts } = services.sharing;

  pages.get('/contacts', async (request) => request.show(await contactsPage(request, services)));

  pages.get('/contacts/invites/new', (request) => {
    const made = request.takeShownOnce();
    return made.link ? request.show(newInvitePage(made)) : request.redirect(CONTACTS);
  });

  pages.post('/contacts/invites', (request) =>
    request.submit(
      () => invite(request, services),
      (problem) => contactsPage(request, services, { invite: problem }),
    ),
  );

  pages.post('/contacts/invites/:id/revoke', async (request) => {
    await contacts.invites.revoke(request.identity.user, request.id);
    await request.redirect(CONTACTS, 'That invite no longer works.');
  });

  pages.post('/contacts/accept', (request) =>
    request.submit(
      async () =>
        request.redirect(
          CONTACTS,
          acceptedNotice(await contacts.invites.accept(request.identity.user, request.form.invite ?? '')),
        ),
      (problem) => contactsPage(request, services, { accept: problem }),
    ),
  );

  pages.get('/contacts/remove', (request) => {
    const { address } = request.query;
    const title = `Remove ${address ?? 'this contact'}?`;
    const fields = [
      html`<p>Shares between you stay as they are. To be contacts again, one of you needs a new invite.</p>`,
      submitOrCancel('Remove', CONTACTS, 'danger'),
    ];
    const content = dialog(title, form(request.csrf, withQuery(`${CONTACTS}/remove`, { address }), fields));
    return request.show({ title, tab: 'contacts', content });
  });

  pages.post('/contacts/remove', async (request) => {
    const { address } = await contacts.remove(request.identity.user, request.query.address ?? '');
    await request.redirect(CONTACTS, `${address} is no longer your contact.`);
  });
}
