import { z } from 'zod';
import type { Transaction } from '../db/database.ts';
import { type MailStatus, mailStatus } from '../db/mails.ts';
import type { Runtime } from '../db/runtime.ts';
import type { MailRow } from '../db/tables.ts';
import { messageOf, SidecarError } from '../lib/errors.ts';
import type { NewInvite } from '../sharing/contacts/index.ts';
import type { Sharing } from '../sharing/index.ts';
import type { Users } from '../users/index.ts';
import { startMailingAlerts } from './alerts.ts';
import { queueMail, startSending } from './queue.ts';
import { openSmtp } from './smtp.ts';
import { inviteMail, type MailMessage, shareMail } from './templates.ts';

export interface Mail {
  readonly enabled: boolean;
  /** Throws 400 for a bad address, 429 over the hourly limit, or 503 if sending fails. The invite stays valid. */
  sendInvite(user: string, to: string, invite: NewInvite): Promise<void>;
  /** Sends `message` in the background, if the user wants mail and has an address. */
  queue(user: string, message: MailMessage, tx?: Transaction): Promise<void>;
  status(): Promise<MailStatus>;
  start(): void;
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
  queue: async () => {},
  status: async () => ({ waiting: 0, givenUp: 0, lastError: undefined }),
  start: () => undefined,
  stop: () => undefined,
};

export async function createMail(services: Runtime & { users: Users; sharing: Sharing }): Promise<Mail> {
  const { settings, db, log, audit, users, sharing } = services;
  const { mail, name, publicUrl } = settings.current;
  if (!mail) return NO_MAIL;
  const smtp = await openSmtp(mail, name ?? settings.host, publicUrl);
  const { perUserPerHour, perHour } = mail;

  /** Each kind of mail has its own hourly limit, so that a flood of shares cannot block invites or alerts. */
  async function mayMail(kind: MailRow['kind'] | 'invite', user: string): Promise<boolean> {
    return (
      (await users.takeQuota(`${kind} mail of ${user}`, perUserPerHour, HOUR_SECONDS)) &&
      (await users.takeQuota(`${kind} mail`, perHour, HOUR_SECONDS))
    );
  }

  async function addressOf({ user, kind, attempts }: MailRow): Promise<string | undefined> {
    const { email, wantsMail } = await users.profile(user);
    if (!email || !wantsMail) return undefined;
    if (!address.safeParse(email).success) log.warn({ user }, 'no mail: the user has no valid address');
    else if (attempts > 0 || (await mayMail(kind, user))) return email;
    else log.warn({ user, kind }, 'no mail: the hourly limit is reached');
    return undefined;
  }

  const queue: Mail['queue'] = (user, message, transaction) => {
    const add = (tx: Transaction): Promise<void> => queueMail(services, tx, { user, kind: 'alert', message });
    return transaction ? add(transaction) : db.transaction(add);
  };

  sharing.inbox.onNewShare((user, share) => {
    db.transaction((tx) =>
      queueMail(services, tx, { user, kind: 'share', message: shareMail(share, publicUrl) }),
    ).catch((err) => log.warn({ err, user, share: share.id }, 'the mail about a share failed'));
  });

  return {
    enabled: true,
    queue,
    status: () => mailStatus(db.sql),
    start(): void {
      startSending(services, smtp, addressOf);
      startMailingAlerts(services, queue);
    },
    async sendInvite(user, to, invite): Promise<void> {
      checkMailAddress(to);
      if (!(await mayMail('invite', user))) {
        throw new SidecarError(429, 'too_many_mails', 'Too many invites were e-mailed in the last hour.', {
          hint: 'Pass the link on yourself.',
          retryAfterSeconds: HOUR_SECONDS,
        });
      }
      try {
        await smtp.send(to, inviteMail(await users.profile(user), settings.host, invite));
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
