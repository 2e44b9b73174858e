import type { SidecarError } from '../../lib/errors.ts';
import type { AppPassword, Profile, SshKey } from '../../users/index.ts';
import type { UserRequest } from '../guards.ts';
import type { Page } from '../request.ts';
import type { Router } from '../router.ts';
import type { Services } from '../services.ts';
import { UI } from '../urls.ts';
import { copyable, dialog, facts, heading, type Item, itemList, problemNotice, section } from '../view/components.ts';
import { time } from '../view/format.ts';
import { choice, field, form, postButton } from '../view/forms.ts';
import { type Content, html } from '../view/html.ts';
import { totpSection } from './totp.ts';

const SETTINGS = `${UI}/settings`;

function appPasswordSection(request: UserRequest, passwords: readonly AppPassword[], problem?: SidecarError): Content {
  const { csrf, form: values } = request;
  const item = ({ id, label, mfa, expiresAt, lastUsedAt }: AppPassword): Item => ({
    symbol: 'lock',
    title: label,
    lines: [
      facts(
        lastUsedAt ? html`Last used ${time(lastUsedAt)}` : 'Never used',
        mfa && 'counts as a second factor',
        expiresAt && html`until ${time(expiresAt)}`,
      ),
    ],
    actions: postButton(csrf, `${SETTINGS}/app-passwords/${id}/revoke`, 'Revoke', { about: label }),
  });
  const mfa = { name: 'mfa', label: 'Also open shares that need a second factor', help: '(it then expires soon)' };
  return section(
    'App passwords',
    'Give each WebDAV program or script its own, and revoke it when it is no longer needed.',
    [
      passwords.length > 0 && itemList(passwords.map(item)),
      form(csrf, `${SETTINGS}/app-passwords`, [
        problemNotice(problem),
        field({
          name: 'label',
          label: 'What is it for?',
          value: values.label,
          attributes: html`placeholder="My laptop"`,
        }),
        request.identity.mfa && choice({ ...mfa, checked: values.mfa !== undefined }),
        html`<div><button>Make an app password</button></div>`,
      ]),
    ],
  );
}

function sshKeySection({ csrf, form: values }: UserRequest, keys: readonly SshKey[], problem?: SidecarError): Content {
  const item = ({ id, comment, fingerprint }: SshKey): Item => ({
    symbol: 'lock',
    title: comment || 'SSH key',
    lines: [html`<code>${fingerprint}</code>`],
    actions: postButton(csrf, `${SETTINGS}/ssh-keys/${id}/remove`, 'Remove', { about: comment || fingerprint }),
  });
  const help = html`The one line in a file such as <code>~/.ssh/id_ed25519.pub</code>.`;
  // A private key that was pasted by mistake is not sent back.
  const value = values.key?.includes('PRIVATE KEY') ? undefined : values.key;
  return section('SSH keys', 'When somebody shares with you over SSH, their server is given these keys.', [
    keys.length > 0 && itemList(keys.map(item)),
    form(csrf, `${SETTINGS}/ssh-keys`, [
      problemNotice(problem),
      field({ name: 'key', label: 'Public key', type: 'lines', value, help }),
      html`<div><button>Add the key</button></div>`,
    ]),
  ]);
}

function mailSection({ csrf }: UserRequest, { email, wantsMail }: Profile, enabled: boolean): Content {
  if (!enabled)
    return section('E-mail', 'This server sends no e-mail. New shares appear under Shared with me.', undefined);
  if (!email)
    return section('E-mail', 'This server has no e-mail address for you. Its operator can add one.', undefined);
  const box = choice({
    name: 'wanted',
    label: `Write to ${email} when something is shared with me`,
    checked: wantsMail,
  });
  return section('E-mail', undefined, form(csrf, `${SETTINGS}/mail`, [box, html`<div><button>Save</button></div>`]));
}

type Problems = Partial<Record<'password' | 'key', SidecarError>>;

async function settingsPage(
  request: UserRequest,
  { users, mail, settings }: Services,
  problems: Problems = {},
): Promise<Page> {
  const { user } = request.identity;
  const profile = await users.profile(user);
  const content = [
    heading('Settings', facts(profile.name, `${user}@${settings.host}`)),
    totpSection(await users.totp.status(user)),
    appPasswordSection(request, await users.appPasswords.list(user), problems.password),
    sshKeySection(request, await users.sshKeys.list(user), problems.key),
    mailSection(request, profile, mail.enabled),
  ];
  return { title: 'Settings', tab: 'settings', content };
}

function newPasswordPage(user: string, password: string): Page {
  const content = [
    html`<p class="muted">It is shown only now. Put it into your program in place of your password.</p>`,
    copyable('User name', user),
    copyable('App password', password),
    html`<div><a class="button" href="${SETTINGS}">Done</a></div>`,
  ];
  return { title: 'Your app password', tab: 'settings', content: dialog('Your app password', content) };
}

export function settingsPages(pages: Router<UserRequest>, services: Services): void {
  const { users } = services;

  pages.get('/settings', async (request) => request.show(await settingsPage(request, services)));

  pages.post('/settings/app-passwords', (request) =>
    request.submit(
      async () => {
        const options = { label: request.form.label?.trim() ?? '', mfa: request.form.mfa !== undefined };
        const { password } = await users.appPasswords.create(request.identity, options);
        await request.show(newPasswordPage(request.identity.user, password));
      },
      (problem) => settingsPage(request, services, { password: problem }),
    ),
  );

  pages.post('/settings/app-passwords/:id/revoke', async (request) => {
    await users.appPasswords.revoke(request.identity.user, request.id);
    await request.redirect(SETTINGS, 'That app password no longer works.');
  });

  pages.post('/settings/ssh-keys', (request) =>
    request.submit(
      async () => {
        await users.sshKeys.add(request.identity, request.form.key ?? '');
        await request.redirect(SETTINGS, 'Added the key.');
      },
      (problem) => settingsPage(request, services, { key: problem }),
    ),
  );

  pages.post('/settings/ssh-keys/:id/remove', async (request) => {
    await users.sshKeys.remove(request.identity.user, request.id);
    await request.redirect(SETTINGS, 'Removed the key. It still opens the shares that you received before.');
  });

  pages.post('/settings/mail', async (request) => {
    const wanted = request.form.wanted !== undefined;
    await users.setWantsMail(request.identity.user, wanted);
    await request.redirect(SETTINGS, `E-mail about new shares is ${wanted ? 'on' : 'off'}.`);
  });
}
