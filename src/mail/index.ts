import { z } from 'zod';
import type { Runtime } from '../db/runtime.ts';
import { messageOf, SidecarError } from '../lib/errors.ts';
import type { NewInvite } from '../sharing/contacts/index.ts';
import type { ReceivedShare, Sharing } from '../sharing/index.ts';
import type { Users } from '../users/index.ts';
import { openSmtp } from './smtp.ts';
import { inviteLetter, shareLetter } from './templates.ts';

export interface Mail {
  readonly enabled: boolean;
  /** Throws 400 for a bad address, 429, or 503 if the mail server did not take it. The invite stays valid. */
  sendInvite(user: string, to: string, invite: NewInvite): Promise<void>;
  stop(): void;
}

const HOUR_SECONDS = 3600;

const address = z.email({ pattern: z.regexes.html5Email }).max(254);

export function checkMailAddress(text: string): void {
  if (address.safeParse(text).success) return;
  throw new SidecarError(400, 'invalid_email', 'That is not an e-mail address.', {
    field: 'email',
    hint: 'Write one address, like bob@example.org.',
  });
}

const NO_MAIL: Mail = {
  enabled: false,
  sendInvite: () => Promise.reject(new SidecarError(501, 'mail_off', 'This server sends no e-mail.')),
  stop: () => undefined,
};

export async function createMail(services: Runtime & { users: Users; sharing: Sharing }): Promise<Mail> {
  const { settings, log, audit, users, sharing } = services;
  const { mail, name, publicUrl } = settings.current;
  if (!mail) return NO_MAIL;
  const smtp = await openSmtp(mail, name ?? settings.host);
  const { perUserPerHour, perHour } = mail;

  /** The two kinds are counted apart, so that a stranger's flood of shares stops nobody's invites. */
  async function mayMail(kind: 'share' | 'invite', user: string): Promise<boolean> {
    return (
      (await users.takeQuota(`${kind} mail of ${user}`, perUserPerHour, HOUR_SECONDS)) &&
      (await users.takeQuota(`${kind} mail`, perHour, HOUR_SECONDS))
    );
  }

  async function tellOfShare(user: string, share: ReceivedShare): Promise<void> {
    const { email, wantsMail } = await users.profile(user);
    if (!email || !wantsMail) return;
    checkMailAddress(email);
    if (await mayMail('share', user)) await smtp.send(email, shareLetter(share, publicUrl));
    else log.warn({ user, share: share.id }, 'no mail about a share: the hourly limit is reached');
  }

  sharing.inbox.onNewShare((user, share) => {
    tellOfShare(user, share).catch((err) => log.warn({ err, user, share: share.id }, 'the mail about a share failed'));
  });

  return {
    enabled: true,
    async sendInvite(user, to, invite): Promise<void> {
      checkMailAddress(to);
      if (!(await mayMail('invite', user))) {
        throw new SidecarError(429, 'too_many_mails', 'Too many invites were e-mailed in the last hour.', {
          hint: 'Pass the link on yourself.',
          retryAfterSeconds: HOUR_SECONDS,
        });
      }
      try {
        await smtp.send(to, inviteLetter(await users.profile(user), settings.host, invite));
      } catch (error) {
        throw new SidecarError(503, 'mail_failed', 'The e-mail could not be sent.', {
          hint: 'Pass the link on yourself.',
          detail: messageOf(error),
        });
      }
      audit('invite.mailed', { user, to, invite: invite.id });
    },
    stop: smtp.close,
  };
}
