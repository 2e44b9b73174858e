import { SidecarError } from '../../lib/errors.ts';
import type { AppPassword } from '../../users/index.ts';
import { SCOPES, type Scope } from '../../users/scopes.ts';
import type { UserRequest } from '../guards.ts';
import type { Page } from '../request.ts';
import type { Router } from '../router.ts';
import type { Services } from '../services.ts';
import { SETTINGS } from '../urls.ts';
import { badge, copyable, dialog, facts, type Item, itemList, problemNotice, section } from '../view/components.ts';
import { time } from '../view/format.ts';
import { choice, choices, dialogLink, field, form, postButton, submitOrCancel } from '../view/forms.ts';
import { type Content, html } from '../view/html.ts';
import { confirmation, confirmed } from './confirm.ts';
import { mountSteps } from './mounting.ts';

const APP_PASSWORDS = `${SETTINGS}/app-passwords`;

/** The scope with the least reach comes first, and is the default. */
const REACH: Readonly<Record<Scope, { label: string; help: string }>> = {
  received: { label: 'What is shared with me', help: '(enough to open it on a computer)' },
  files: { label: 'All my files', help: '(with projects and what is shared with me)' },
  manage: { label: 'Managing shares', help: '(for scripts, which can then share any of my files)' },
};

export function appPasswordSection({ csrf }: UserRequest, passwords: readonly AppPassword[]): Content {
  const item = ({ id, label, scopes, readOnly, paused, mfa, expiresAt, lastUsedAt }: AppPassword): Item => ({
    symbol: 'lock',
    title: [label, ' ', paused && badge('waiting', 'Paused')],
    lines: [
      facts(...scopes.map((scope) => REACH[scope].label), readOnly && 'read-only', mfa && 'counts as a second factor'),
      facts(
        lastUsedAt ? html`Last used ${time(lastUsedAt)}` : 'Never used',
        expiresAt && html`until ${time(expiresAt)}`,
      ),
    ],
    actions: postButton(csrf, `${APP_PASSWORDS}/${id}/revoke`, 'Revoke', { about: label }),
  });
  return section('App passwords', 'Give each program or device its own, and revoke it when it is no longer needed.', [
    passwords.length > 0 && itemList(passwords.map(item)),
    html`<div>${dialogLink(APP_PASSWORDS, 'Make an app password')}</div>`,
  ]);
}

function makePage(request: UserRequest, problem?: SidecarError): Page {
  const values = request.hasInput ? request.form : request.query;
  const chosen = SCOPES.find((scope) => scope === values.scope) ?? 'received';
  const box = (name: string, label: string, help: string): Content =>
    choice({ name, label, help, checked: values[name] !== undefined });
  const attributes = html`placeholder="My laptop" autofocus`;
  const fields = (password: Content): Content =>
    form(request.csrf, APP_PASSWORDS, [
      field({ name: 'label', label: 'What is it for?', value: request.form.label, attributes }),
      choices(
        'It opens',
        Object.entries(REACH).map(([value, words]) =>
          choice({ name: 'scope', value, ...words, checked: value === chosen }),
        ),
      ),
      choices('Rules', [
        box('readOnly', 'Read-only', 'so that it can change nothing'),
        request.identity.mfa && box('mfa', 'Also open shares that need a second factor', '(it then expires soon)'),
      ]),
      password,
      submitOrCancel('Make it', SETTINGS),
    ]);
  const title = 'Make an app password';
  return { title, tab: 'settings', content: dialog(title, [problemNotice(problem), confirmation(request, fields)]) };
}

async function make(request: UserRequest, services: Services): Promise<void> {
  const { label = '', scope: wanted = 'received', readOnly, mfa } = request.form;
  const scope = SCOPES.find((known) => known === wanted);
  if (!scope) throw new SidecarError(400, 'bad_request', 'Choose what it opens.');
  const options = { label, scopes: [scope], readOnly: readOnly !== undefined, mfa: mfa !== undefined };
  const { password } = await services.users.appPasswords.create(await confirmed(request, services), options);
  await request.showOnce(`${APP_PASSWORDS}/new`, { password, scope });
}

export function appPasswordPages(pages: Router<UserRequest>, services: Services): void {
  pages.get('/settings/app-passwords', (request) => request.show(makePage(request)));

  pages.post('/settings/app-passwords', (request) =>
    request.submit(
      () => make(request, services),
      (problem) => makePage(request, problem),
    ),
  );

  pages.get('/settings/app-passwords/new', (request) => {
    const { password, scope } = request.takeShownOnce();
    if (!password) return request.redirect(SETTINGS);
    const { user } = request.identity;
    const content = [
      html`<p class="muted">It is shown only now. Put it into your program in place of your password.</p>`,
      copyable('User name', user),
      copyable('App password', password),
      (scope === 'files' || scope === 'received') && mountSteps(services.settings, { user, password, scope }),
      html`<div><a class="button" href="${SETTINGS}">Done</a></div>`,
    ];
    return request.show({ title: 'Your app password', tab: 'settings', content: dialog('Your app password', content) });
  });

  pages.post('/settings/app-passwords/:id/revoke', async (request) => {
    await services.users.appPasswords.revoke(request.identity.user, request.id);
    await request.redirect(SETTINGS, 'That app password no longer works.');
  });
}
