import type { SidecarError } from '../../lib/errors.ts';
import type { LoginState } from '../../store/user-logins.ts';
import type { UserRequest } from '../guards.ts';
import type { Page } from '../request.ts';
import type { Router } from '../router.ts';
import type { Services } from '../services.ts';
import { ownPage, SETTINGS, withQuery } from '../urls.ts';
import { dialog, problemNotice, section } from '../view/components.ts';
import { dialogLink, field, form, submitOrCancel } from '../view/forms.ts';
import { type Content, html } from '../view/html.ts';

const CONNECT = `${SETTINGS}/connect`;
const DISCONNECT = `${SETTINGS}/disconnect`;

const STATES: Readonly<Record<LoginState, string>> = {
  connected: 'Connected. Your password is kept, encrypted, so that your shares work while you are away.',
  refused: 'The file server no longer takes the password that is kept for you, so your shares are paused.',
  none: 'Not connected. Nothing of yours can be shared until you connect it.',
};

export function connectionSection(state: LoginState | undefined): Content {
  if (!state) return undefined;
  const links = [
    state !== 'connected' && dialogLink(CONNECT, 'Connect'),
    state !== 'none' && dialogLink(DISCONNECT, 'Disconnect'),
  ];
  return section('File server login', STATES[state], html`<div class="actions">${links}</div>`);
}

/** `next` is the page to go on to. */
export function connectPage({ csrf }: UserRequest, next: string, problem?: SidecarError): Page {
  const title = 'Connect your login';
  const fields = [
    html`<p>To serve your shares while you are away, this server has to open your files as you. For that it keeps your
      password for the file server, encrypted. It uses the password only for your own shares and copies, and never
      shows it to anybody. You can disconnect in the settings, which deletes it.</p>`,
    field({
      name: 'password',
      label: 'Your password for the file server',
      type: 'password',
      attributes: html`autocomplete="current-password"`,
    }),
    submitOrCancel('Connect', SETTINGS),
  ];
  const content = [problemNotice(problem), form(csrf, withQuery(CONNECT, { next }), fields)];
  return { title, tab: 'settings', content: dialog(title, content) };
}

function disconnectPage({ csrf }: UserRequest): Page {
  const title = 'Disconnect your login?';
  const fields = [
    html`<p>The kept password is deleted. Nobody can open your shares until you connect again.</p>`,
    submitOrCancel('Disconnect', SETTINGS, 'danger'),
  ];
  return { title, tab: 'settings', content: dialog(title, form(csrf, DISCONNECT, fields)) };
}

export function connectPages(pages: Router<UserRequest>, { users: { connections } }: Services): void {
  const nextOf = ({ query }: UserRequest): string => ownPage(query.next ?? SETTINGS);

  pages.get('/settings/connect', (request) => request.show(connectPage(request, nextOf(request))));
  pages.get('/settings/disconnect', (request) => request.show(disconnectPage(request)));

  pages.post('/settings/connect', (request) =>
    request.submit(
      async () => {
        await connections.connect(request.identity.user, request.form.password ?? '', request.http.note.client);
        await request.redirect(nextOf(request), 'Your login is connected.');
      },
      async (problem) => connectPage(request, nextOf(request), problem),
    ),
  );

  pages.post('/settings/disconnect', async (request) => {
    await connections.disconnect(request.identity.user);
    await request.redirect(SETTINGS, 'Your password is no longer kept.');
  });
}
