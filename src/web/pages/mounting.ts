import type { Settings } from '../../config/settings.ts';
import { quote, sshCommands } from '../../sharing/inbox/ssh-commands.ts';
import type { ReceivedShare } from '../../sharing/index.ts';
import type { SignIn } from '../../users/index.ts';
import { SETTINGS, withQuery } from '../urls.ts';
import { copyable, folded, section, warning } from '../view/components.ts';
import { type Content, type Html, html } from '../view/html.ts';

interface Mount {
  readonly user: string;
  /** Without a password, the commands hold a placeholder for it. */
  readonly password?: string;
  readonly scope: 'files' | 'received';
  /** If set, only this received share is mounted. */
  readonly share?: ReceivedShare;
}

/** Each server, user and address gets a remote of its own, so that setting up one never replaces another. */
function rcloneSteps({ host, current }: Settings, { user, password = 'YOUR_PASSWORD', scope, share }: Mount): Content {
  const remote = `${scope}-${user}-${host}`.replace(/[^\w.-]+/g, '-').replace(/\./g, '_');
  const url = `${current.publicUrl}/ocm/${scope}/`;
  const setUp = `rclone config create ${remote} webdav url=${quote(url)} user=${quote(user)} pass=${quote(password)} --obscure`;
  const source = quote(`${remote}:${share?.folder ?? ''}`);
  const folder = quote(`./${share?.folder ?? remote}`);
  // rclone mounts only folders. `copyto` takes either, which matters because some servers call a folder a file.
  // Without the cache, most programs cannot save into a mount.
  const use =
    share?.resourceType === 'file'
      ? copyable('To fetch it', `rclone copyto ${source} ${folder}`)
      : copyable('To mount it', `mkdir -p ${folder} && rclone mount ${source} ${folder} --vfs-cache-mode writes`);
  return [copyable('Once, to set it up', setUp), use];
}

export function mountSteps(settings: Settings, mount: Mount): Content {
  const { scope, share } = mount;
  const path = share && share.resourceType !== 'file' ? share.path : `/ocm/${scope}/`;
  return [
    copyable('Address', settings.current.publicUrl + path),
    html`<div>
      ${folded('With rclone', rcloneSteps(settings, mount))}
      ${folded('On macOS', html`<p>In the Finder, choose Go, then Connect to Server. Paste the address and choose Connect.</p>`)}
      ${folded(
        'On Windows',
        html`<p>In File Explorer, right-click This PC and choose Map network drive. Paste the address as the folder,
          tick “Connect using different credentials” and choose Finish. Windows signs in only over https.</p>`,
      )}
    </div>`,
  ];
}

/** Someone who came through the identity provider may have no password on the store. */
export function mountSection(settings: Settings, { user, method }: SignIn, what: Pick<Mount, 'scope' | 'share'>): Html {
  const mfa = what.share?.requireMfa ? 'on' : undefined;
  const href = withQuery(`${SETTINGS}/app-passwords`, { scope: what.scope, mfa });
  const login = html`Sign in as <strong>${user}</strong>, with an <a href="${href}" data-dialog>app password</a>${
    mfa ? ' that also opens shares which need a second factor' : method === 'password' && ' or your own password'
  }.`;
  return section(`Open ${what.share ? 'it' : 'them'} on your computer`, login, mountSteps(settings, { ...what, user }));
}

export function sshSection(uri: string): Html {
  const commands = sshCommands(uri);
  const lead = html`Use one of the <a href="${SETTINGS}">SSH keys</a> that you had registered when the share arrived.`;
  return section(
    'Open it over SSH',
    lead,
    commands
      ? [copyable('To browse it', commands.sftp), copyable('To mount it', commands.sshfs)]
      : warning('The sender gave an SSH address that is not safe to put in a command. Ask them to share it again.'),
  );
}
