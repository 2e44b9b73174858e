import { z } from 'zod';
import { emailAddress, filePath, flag, positive, secret } from '../values.ts';

const MAX_PER_HOUR = 100_000;

function isSmtpUrl(text: string): boolean {
  const url = URL.parse(text);
  return url !== null && /^smtps?:$/.test(url.protocol) && url.host !== '' && !url.username && !url.search;
}

export const webKeys = {
  mail: z
    .strictObject({
      url: z
        .string()
        .refine(isSmtpUrl, 'must be smtp://HOST[:PORT] or smtps://HOST[:PORT], with the login in username and password')
        .describe('The SMTP server: `smtp://HOST[:PORT]` (port 587, STARTTLS) or `smtps://HOST[:PORT]` (port 465).'),
      from: emailAddress("The sender's address. The sender's name is the site's `name`."),
      username: z.string().min(1).optional().describe('The login, if the server needs one.'),
      password: secret('Its password.').optional(),
      requireTls: flag(true, 'Send nothing to a server that lacks STARTTLS. Turn it off for a relay on this machine.'),
      ehloName: z
        .string()
        .regex(/^[\w.:[\]-]{1,255}$/, 'must be a host name')
        .optional()
        .describe("The name to greet the server with. Default: `publicUrl`'s host."),
      caFile: filePath('Extra certificate authorities to trust for the server, as PEM.').optional(),
      perUserPerHour: positive(
        20,
        'The most share notices that one user gets, and invites that one user sends.',
        MAX_PER_HOUR,
      ),
      perHour: positive(500, 'The most share notices, and the most invites, for all users together.', MAX_PER_HOUR),
    })
    .optional()
    .describe('Send mail about new shares and invites.'),
};
