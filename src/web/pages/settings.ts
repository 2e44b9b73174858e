import type { Services } from '../../http/services.ts';
import type { SidecarError } from '../../lib/errors.ts';
import type { AppPassword, Profile, SshKey } from '../../users/index.ts';
import type { Door } from '../door.ts';
import type { UserVisit } from '../gates.ts';
import { UI } from '../urls.ts';
import { copyable, dialog, facts, heading, type Item, itemList, problemNotice, section } from '../view/components.ts';
import { time } from '../view/format.ts';
import { choice, field, form, postButton } from '../view/forms.ts';
import { type Content, html } from '../view/html.ts';
import type { Page } from '../visit.ts';
import { totpSection } from './totp.ts';

const SETTINGS = `${UI}/settings`;

function appPasswordSection(visit: UserVisit, passwords: readonly AppPassword[], problem?: SidecarError): Content {
  const { csrf, form: values } = visit;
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
        visit.identity.mfa && choice({ ...mfa, checked: values.mfa !== undefined }),
        html`<div><button>Make an app password</button></div>`,
      ]),
    ],
  );
}

function sshKeySection({ csrf, form: values }: UserVisit, keys: readonly SshKey[], problem?: SidecarError): Content {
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

function mailSection({ csrf }: UserVisit, { email, wantsMail }: Profile, enabled: boolean): Content {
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
  visit: UserVisit,
  { users, mail, settings }: Services,
  problems: Problems = {},
): Promise<Page> {
  const { user } = visit.identity;
  const profile = await users.profile(user);
  const content = [
    heading('Settings', facts(profile.name, `${user}@${settings.host}`)),
    totpSection(await users.totp.status(user)),
    appPasswordSection(visit, await users.appPasswords.list(user), problems.password),
    sshKeySection(visit, await users.sshKeys.list(user), problems.key),
    mailSection(visit, profile, mail.enabled),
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

export function settingsPages(pages: Door<UserVisit>, services: Services): void {
  const { users } = services;

  pages.get('/settings', async (visit) => visit.show(await settingsPage(visit, services)));

  pages.post('/settings/app-passwords', (visit) =>
    visit.submit(
      async () => {
        const options = { label: visit.form.label?.trim() ?? '', mfa: visit.form.mfa !== undefined };
        const { password } = await users.appPasswords.create(visit.identity, options);
        await visit.show(newPasswordPage(visit.identity.user, password));
      },
      (problem) => settingsPage(visit, services, { password: problem }),
    ),
  );

  pages.post('/settings/app-passwords/:id/revoke', async (visit) => {
    await users.appPasswords.revoke(visit.identity.user, visit.id);
    await visit.redirect(SETTINGS, 'That app password no longer works.');
  });

  pages.post('/settings/ssh-keys', (visit) =>
    visit.submit(
      async () => {
        await users.sshKeys.add(visit.identity, visit.form.key ?? '');
        await visit.redirect(SETTINGS, 'Added the key.');
      },
      (problem) => settingsPage(visit, services, { key: problem }),
    ),
  );

  pages.post('/settings/ssh-keys/:id/remove', async (visit) => {
    await users.sshKeys.remove(visit.identity.user, visit.id);
    await visit.redirect(SETTINGS, 'Removed the key. It still opens the shares that you received before.');
  });

  pages.post('/settings/mail', async (visit) => {
    const wanted = visit.form.wanted !== undefined;
    await users.setWantsMail(visit.identity.user, wanted);
    await visit.redirect(SETTINGS, `E-mail about new shares is ${wanted ? 'on' : 'off'}.`);
  });
}
