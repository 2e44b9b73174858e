import type { Profile, Session } from '../../users/index.ts';
import type { UserRequest } from '../guards.ts';
import type { Page } from '../request.ts';
import type { Router } from '../router.ts';
import type { Services } from '../services.ts';
import { SETTINGS, UI } from '../urls.ts';
import { badge, dialog, facts, heading, type Item, itemList, section } from '../view/components.ts';
import { time } from '../view/format.ts';
import { choice, dialogLink, form, postButton, submitOrCancel } from '../view/forms.ts';
import { type Content, html } from '../view/html.ts';
import { appPasswordSection } from './app-passwords.ts';
import { connectionSection } from './connect.ts';
import { sshKeySection } from './ssh-keys.ts';
import { totpSection } from './totp.ts';

function sessionSection({ csrf, identity }: UserRequest, sessions: readonly Session[]): Content {
  const item = ({ id, browser = 'An unknown browser', client, createdAt, lastUsedAt }: Session): Item => {
    const current = id === identity.signInId;
    return {
      symbol: 'screen',
      title: [browser, ' ', current && badge('good', 'This session')],
      lines: [
        facts(html`Last used ${time(lastUsedAt)}${client && ` from ${client}`}`, html`signed in ${time(createdAt)}`),
      ],
      actions:
        !current && postButton(csrf, `${SETTINGS}/sessions/${id}/end`, 'End', { about: `the session in ${browser}` }),
    };
  };
  return section('Sessions', 'The browsers in which you are signed in.', [
    itemList(sessions.map(item)),
    html`<div>${dialogLink(`${SETTINGS}/sign-out`, 'Sign out everywhere')}</div>`,
  ]);
}

function mailSection({ csrf }: UserRequest, { email, wantsMail }: Profile): Content {
  if (!email)
    return section('E-mail', 'This server has no e-mail address for you. Its operator can add one.', undefined);
  const label = `Write to ${email} when something is shared with me, or needs me`;
  const box = choice({ name: 'wanted', label, checked: wantsMail });
  return section('E-mail', undefined, form(csrf, `${SETTINGS}/mail`, [box, html`<div><button>Save</button></div>`]));
}

async function settingsPage(request: UserRequest, { users, mail, settings }: Services): Promise<Page> {
  const { user } = request.identity;
  const profile = await users.profile(user);
  const content = [
    heading('Settings', facts(profile.name, `${user}@${settings.host}`)),
    connectionSection(await users.connections.stateOf(user)),
    sessionSection(request, await users.signIns.list(user)),
    appPasswordSection(request, await users.appPasswords.list(user)),
    totpSection(await users.totp.status(user)),
    sshKeySection(await users.sshKeys.list(user)),
    mail.enabled && mailSection(request, profile),
  ];
  return { title: 'Settings', tab: 'settings', content };
}

function signOutPage({ csrf }: UserRequest): Page {
  const title = 'Sign out everywhere?';
  const fields = [
    html`<p>This ends your sessions in every browser, this one too.</p>`,
    choice({
      name: 'appPasswords',
      label: 'Also revoke all my app passwords',
      help: 'if a device is lost',
      checked: false,
    }),
    submitOrCancel('Sign out everywhere', SETTINGS, 'danger'),
  ];
  return { title, tab: 'settings', content: dialog(title, form(csrf, `${SETTINGS}/sign-out`, fields)) };
}

export function settingsPages(pages: Router<UserRequest>, services: Services): void {
  const { users } = services;

  pages.get('/settings', async (request) => request.show(await settingsPage(request, services)));
  pages.get('/settings/sign-out', (request) => request.show(signOutPage(request)));

  pages.post('/settings/sign-out', async (request) => {
    await users.signIns.endAll(request.identity.user, { appPasswords: request.form.appPasswords !== undefined });
    request.cookies.take('sign-in');
    await request.redirect(`${UI}/sign-in`, 'You are signed out everywhere.');
  });

  pages.post('/settings/sessions/:id/end', async (request) => {
    await users.signIns.end(request.identity.user, request.id, request.http.note);
    await request.redirect(SETTINGS, 'That session has ended.');
  });

  pages.post('/settings/mail', async (request) => {
    const wanted = request.form.wanted !== undefined;
    await users.setWantsMail(request.identity.user, wanted);
    await request.redirect(SETTINGS, `E-mail is ${wanted ? 'on' : 'off'}.`);
  });
}
