import { quote, sshCommands } from '../../sharing/inbox/ssh-commands.ts';
import type { SignIn } from '../../users/index.ts';
import { UI } from '../urls.ts';
import { copyable, folded, section, warning } from '../view/components.ts';
import { type Html, html } from '../view/html.ts';

/** Someone who came through the identity provider may have no password on the store. */
function passwordAdvice({ method }: SignIn, requireMfa: boolean): Html {
  const appPassword = html`an <a href="${UI}/settings">app password</a>`;
  if (requireMfa) return html`${appPassword} that also opens shares which need a second factor`;
  return method === 'password' ? html`your password or ${appPassword}` : appPassword;
}

export function webdavSection(title: string, address: string, signIn: SignIn, requireMfa = false): Html {
  const { user } = signIn;
  const login = html`Sign in as <strong>${user}</strong>, with ${passwordAdvice(signIn, requireMfa)}.`;
  const setUp = `rclone config create shared webdav url=${quote(address)} user=${quote(user)} pass=YOUR_PASSWORD`;
  return section(title, login, [
    copyable('WebDAV address', address),
    html`<div>
      ${folded('With rclone', [copyable('Once, to set it up', setUp), copyable('To mount it', 'mkdir -p shared && rclone mount shared: shared')])}
      ${folded('On macOS', html`<p>In the Finder, choose Go, then Connect to Server. Paste the address and choose Connect.</p>`)}
      ${folded(
        'On Windows',
        html`<p>In File Explorer, right-click This PC and choose Map network drive. Paste the address as the folder,
          tick “Connect using different credentials” and choose Finish. Windows signs in only over https.</p>`,
      )}
    </div>`,
  ]);
}

export function sshSection(uri: string): Html {
  const commands = sshCommands(uri);
  const lead = html`Use one of the <a href="${UI}/settings">SSH keys</a> that you had registered when the share arrived.`;
  return section(
    'Open it over SSH',
    lead,
    commands
      ? [copyable('To browse it', commands.sftp), copyable('To mount it', commands.sshfs)]
      : warning('The sender gave an SSH address that is not safe to put in a command. Ask them to share it again.'),
  );
}
