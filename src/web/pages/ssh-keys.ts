import { SidecarError } from '../../lib/errors.ts';
import type { ReceivedShare } from '../../sharing/index.ts';
import type { SshKey } from '../../users/index.ts';
import type { UserRequest } from '../guards.ts';
import type { Page } from '../request.ts';
import type { Router } from '../router.ts';
import type { Services } from '../services.ts';
import { SETTINGS } from '../urls.ts';
import { dialog, type Item, itemList, problemNotice, section, warning } from '../view/components.ts';
import { count } from '../view/format.ts';
import { choice, dialogLink, field, form, submitOrCancel } from '../view/forms.ts';
import { type Content, html } from '../view/html.ts';
import { confirmation, confirmed } from './confirm.ts';

const SSH_KEYS = `${SETTINGS}/ssh-keys`;

export function sshKeySection(keys: readonly SshKey[]): Content {
  const item = ({ id, comment, fingerprint }: SshKey): Item => ({
    symbol: 'lock',
    title: comment || 'SSH key',
    lines: [html`<code>${fingerprint}</code>`],
    actions: dialogLink(`${SSH_KEYS}/${id}/remove`, 'Remove', comment || fingerprint),
  });
  return section('SSH keys', 'When somebody shares with you over SSH, their server is given these keys.', [
    keys.length > 0 && itemList(keys.map(item)),
    html`<div>${dialogLink(SSH_KEYS, 'Add an SSH key')}</div>`,
  ]);
}

function addPage(request: UserRequest, problem?: SidecarError): Page {
  const { key } = request.form;
  const help = html`The one line in a file such as <code>~/.ssh/id_ed25519.pub</code>.`;
  // A private key that was pasted by mistake is not sent back.
  const value = key?.includes('PRIVATE KEY') ? undefined : key;
  const fields = (password: Content): Content =>
    form(request.csrf, SSH_KEYS, [
      field({ name: 'key', label: 'Public key', type: 'lines', value, help }),
      password,
      submitOrCancel('Add the key', SETTINGS),
    ]);
  const title = 'Add an SSH key';
  return { title, tab: 'settings', content: dialog(title, [problemNotice(problem), confirmation(request, fields)]) };
}

/** A sender's server keeps the SSH keys that the user had when the share arrived. OCM has no way to withdraw one. */
async function sharesOpenedBy({ identity, id }: UserRequest, { users, sharing }: Services): Promise<ReceivedShare[]> {
  const key = (await users.sshKeys.list(identity.user)).find((each) => each.id === id);
  if (!key) throw new SidecarError(404, 'no_such_ssh_key', 'There is no such SSH key.');
  return (await sharing.inbox.list(identity)).filter(
    ({ state, sshUri, createdAt }) => ['pending', 'accepted'].includes(state) && sshUri && createdAt >= key.createdAt,
  );
}

function removePage(request: UserRequest, shares: readonly ReceivedShare[]): Page {
  const title = 'Remove this SSH key?';
  const stillOpen = [
    warning(html`<p>The key will still open these shares, because their servers keep it:</p>
      <ul>${shares.map(({ name, sender }) => html`<li>“${name}” from ${sender}</li>`)}</ul>`),
    choice({
      name: 'decline',
      label: 'Also decline these shares',
      help: 'if the key is lost or stolen',
      checked: false,
    }),
  ];
  const fields = [
    shares.length > 0 ? stillOpen : html`<p>No share that you have was given this key.</p>`,
    submitOrCancel('Remove', SETTINGS, 'danger'),
  ];
  return {
    title,
    tab: 'settings',
    content: dialog(title, form(request.csrf, `${SSH_KEYS}/${request.id}/remove`, fields)),
  };
}

export function sshKeyPages(pages: Router<UserRequest>, services: Services): void {
  const { users, sharing } = services;

  pages.get('/settings/ssh-keys', (request) => request.show(addPage(request)));

  pages.post('/settings/ssh-keys', (request) =>
    request.submit(
      async () => {
        await users.sshKeys.add(await confirmed(request, services), request.form.key ?? '');
        await request.redirect(SETTINGS, 'Added the key.');
      },
      (problem) => addPage(request, problem),
    ),
  );

  pages.get('/settings/ssh-keys/:id/remove', async (request) =>
    request.show(removePage(request, await sharesOpenedBy(request, services))),
  );

  pages.post('/settings/ssh-keys/:id/remove', async (request) => {
    const shares = await sharesOpenedBy(request, services);
    const decline = request.form.decline !== undefined;
    if (decline) for (const { id } of shares) await sharing.inbox.decline(request.identity, id);
    await users.sshKeys.remove(request.identity.user, request.id);
    const names = shares.map(({ name }) => `“${name}”`).join(', ');
    const rest = decline ? ` Declined ${count(shares.length, 'share')}.` : ` It still opens ${names}.`;
    await request.redirect(SETTINGS, `Removed the key.${shares.length > 0 ? rest : ''}`);
  });
}
