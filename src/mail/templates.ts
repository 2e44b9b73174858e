import type { NewInvite } from '../sharing/contacts/index.ts';
import type { ReceivedShare } from '../sharing/index.ts';
import type { Alert } from '../users/alerts.ts';
import type { Profile } from '../users/index.ts';

const MAX_QUOTED_LENGTH = 100;

/** Mail is plain text only, so that text from users and peers cannot become markup. */
export interface MailMessage {
  readonly subject: string;
  readonly text: string;
}

/** Shortens untrusted text to one line, so that it cannot pose as a paragraph of ours or add a header. */
function quoted(text: string): string {
  const characters = [...text.replace(/[\s\p{Cc}\p{Bidi_Control}]+/gu, ' ').trim()];
  return characters.slice(0, MAX_QUOTED_LENGTH).join('') + (characters.length > MAX_QUOTED_LENGTH ? '…' : '');
}

function compose(subject: string, paragraphs: readonly (string | false)[]): MailMessage {
  return { subject, text: `${paragraphs.filter(Boolean).join('\n\n')}\n` };
}

export function shareMail(share: ReceivedShare, publicUrl: string): MailMessage {
  const name = quoted(share.name);
  const sender = quoted(share.sender);
  const recipient = share.group ? `your group ${quoted(share.group)}` : 'you';
  return compose(`${sender} shared “${name}” with you`, [
    `${share.senderName ? `${quoted(share.senderName)} (${sender})` : sender} shared “${name}” with ${recipient}.`,
    !share.fromContact && 'The sender is not one of your contacts.',
    !share.signed && 'The message was not signed, so anyone could have sent it.',
    `${share.state === 'accepted' ? 'Open it' : 'Accept or decline it'} here:\n${publicUrl}/ocm/ui/inbox`,
    `To stop these e-mails, go to ${publicUrl}/ocm/ui/settings`,
  ]);
}

export function alertMail({ title, advice, page }: Alert, publicUrl: string): MailMessage {
  return compose(title, [
    `${title}.`,
    `${advice}\n${publicUrl}/ocm/ui/${page}`,
    `To stop these e-mails, go to ${publicUrl}/ocm/ui/settings`,
  ]);
}

export function inviteMail(inviter: Profile, host: string, invite: NewInvite): MailMessage {
  const name = quoted(inviter.name);
  return compose(`${name} invites you to share files`, [
    `${name} (${quoted(inviter.user)}@${host}) would like to add you as a contact, so that you can share files with each other from your own servers.`,
    `To accept, open this link and choose your server:\n${invite.link}`,
    `Or paste this invite where your server asks for one:\n${invite.invite}`,
    `It works once, until ${new Date(invite.expiresAt).toUTCString()}. If you do not know the sender, ignore this e-mail.`,
  ]);
}
