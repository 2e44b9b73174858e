import { codeOf, SidecarError } from '../../lib/errors.ts';
import { parseServer, readServer, type Server } from '../../ocm/address.ts';
import { formatInvite, parseInvite } from '../../ocm/invite.ts';
import type { UserRequest } from '../guards.ts';
import type { Page, PageRequest } from '../request.ts';
import type { Router } from '../router.ts';
import { searchable } from '../searchable.ts';
import type { Services } from '../services.ts';
import { UI, withQuery } from '../urls.ts';
import { copyable, dialog, folded, problemNotice } from '../view/components.ts';
import { field, form, hidden, submitOrCancel } from '../view/forms.ts';
import { type Content, html } from '../view/html.ts';
import { icon } from '../view/icons.ts';
import { acceptedNotice, CONTACTS } from './contacts.ts';

const WAYF = `${UI}/wayf`;
const MAX_SERVERS_SHOWN = 30;

function tokenOf({ query }: PageRequest): string {
  if (query.token) return query.token;
  throw new SidecarError(400, 'invalid_invite', 'This link holds no invite.', {
    hint: 'Copy the whole link and try again.',
  });
}

/** Refuses a used or withdrawn invite here, before the invitee signs in at their own server for nothing. */
async function openToken(request: PageRequest, { sharing }: Services): Promise<string> {
  const token = tokenOf(request);
  await sharing.contacts.invites.checkOpen(token, request.http.note);
  return token;
}

/** Takes more than a host name, since people paste their own address, or the URL of any page of their server. */
function serverIn(typed: string): { root: Server; inFolder?: Server } {
  const text = typed.trim().replace(/[?#].*/s, '');
  const isUrl = /^[^@]*\//.test(text);
  const place = isUrl ? text : text.slice(text.lastIndexOf('@') + 1);
  const [, scheme = '', host = '', path = ''] = /^(https?:\/\/)?(?:[^/]*@)?([^/]*)(.*)$/is.exec(place) ?? [];
  // Nextcloud may be installed in a folder, such as /nextcloud.
  const folder = /^\/(?!index\.php|apps\b|ocm\b)[\w.~-]+/.exec(path)?.[0];
  return {
    root: parseServer(scheme + host, 'server'),
    inFolder: folder ? readServer(scheme + host + folder) : undefined,
  };
}

async function inviteDialogOf({ peers }: Services, typed: string): Promise<URL> {
  const { root, inFolder } = serverIn(typed);
  try {
    return await peers.inviteDialog(root);
  } catch (error) {
    if (!inFolder || codeOf(error) !== 'peer_not_ocm') throw error;
    return peers.inviteDialog(inFolder);
  }
}

function directory(request: PageRequest, { peers }: Services, token: string): Content {
  const all = peers
    .federations()
    .flatMap(({ name, servers }) => servers.map((server) => ({ ...server, federation: name })));
  if (all.length === 0) return undefined;
  const search = request.query.search?.trim() ?? '';
  const found = all.filter(({ host, displayName, federation }) =>
    searchable(`${displayName} ${host} ${federation}`).includes(searchable(search)),
  );
  const buttons = found
    .slice(0, MAX_SERVERS_SHOWN)
    .map(
      ({ url, host, displayName, federation }) =>
        html`<button name="server" value="${url}">${displayName}<span class="muted">${host} · ${federation}</span></button>`,
    );
  return html`<form class="filter" action="${WAYF}" role="search">${hidden('token', token)}
      <input type="search" name="search" value="${search}" placeholder="Your institution" aria-label="Search for your institution">
      <button aria-label="Search">${icon('search')}</button>
    </form>
    ${found.length > 0 ? form(request.csrf, withQuery(WAYF, { token }), html`<div class="chooser servers">${buttons}</div>`) : html`<p>No server in the directory matches.</p>`}
    ${found.length > MAX_SERVERS_SHOWN && html`<p class="muted">There are more. Search to find yours.</p>`}`;
}

function wayfPage(request: PageRequest, services: Services, problem?: SidecarError): Page {
  const token = tokenOf(request);
  const { settings, peers } = services;
  const listed = directory(request, services, token);
  const label = listed ? 'Or type your server' : 'Your server';
  const help = 'The address at which you reach your own files, like cloud.example.org.';
  const content = [
    html`<p class="muted">Somebody at ${settings.host} invites you to share files. Choose the server where you have your own account, and answer there.</p>`,
    problemNotice(problem),
    listed,
    form(request.csrf, withQuery(WAYF, { token }), [
      field({ name: 'server', label, help, value: request.form.server, attributes: html`inputmode="url"` }),
      html`<button class="primary">Continue</button>`,
    ]),
    folded(
      'Paste the invite into your server instead',
      copyable('Invite', formatInvite({ token, server: peers.self })),
      Boolean(problem),
    ),
  ];
  // Browsers apply `form-action` to a form's redirect too, and the target server is not known until the user types it.
  const formTargets = settings.current.peers.plainHttp ? ['https:', 'http:'] : ['https:'];
  return { title: 'Where are you from?', content: dialog('Where are you from?', content), allow: { formTargets } };
}

function inviteOf(request: PageRequest): string {
  return `${tokenOf(request)}@${request.query.providerDomain ?? ''}`;
}

async function acceptPage(request: UserRequest, { users, settings }: Services, problem?: SidecarError): Promise<Page> {
  const { token, providerDomain } = request.query;
  const { host } = parseInvite(inviteOf(request)).server;
  const { user, name, email } = await users.profile(request.identity.user);
  const fields = [
    html`<p>Somebody at <strong>${host}</strong> would like to be your contact, so that you can share files with each other.</p>`,
    html`<p>If you accept, that server learns your name (${name})${email && `, your e-mail address (${email})`} and your address here (${user}@${settings.host}).</p>`,
    submitOrCancel('Accept the invite', CONTACTS),
  ];
  const content = [
    problemNotice(problem),
    form(request.csrf, withQuery(`${UI}/accept-invite`, { token, providerDomain }), fields),
  ];
  return { title: 'Accept this invite?', tab: 'contacts', content: dialog('Accept this invite?', content) };
}

/** An invite's link leads to the inviter's WAYF page, and from there to the dialog of the invitee's own server. */
export function invitationPages(anyone: Router<PageRequest>, signedIn: Router<UserRequest>, services: Services): void {
  anyone.get('/wayf', async (request) => {
    await openToken(request, services);
    await request.show(wayfPage(request, services));
  });

  // This is a POST, so that no link can use this page to send people to a server that they did not choose.
  anyone.post('/wayf', async (request) => {
    const token = await openToken(request, services);
    return request.submit(
      async () => {
        const url = await inviteDialogOf(services, request.form.server ?? '');
        url.searchParams.set('token', token);
        url.searchParams.set('providerDomain', services.settings.host);
        await request.redirect(url.href);
      },
      (problem) => wayfPage(request, services, problem),
    );
  });

  signedIn.get('/accept-invite', async (request) => request.show(await acceptPage(request, services)));

  signedIn.post('/accept-invite', (request) =>
    request.submit(
      async () => {
        const result = await services.sharing.contacts.invites.accept(request.identity.user, inviteOf(request));
        await request.redirect(CONTACTS, acceptedNotice(result));
      },
      (problem) => acceptPage(request, services, problem),
    ),
  );
}
