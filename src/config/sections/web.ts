import { z } from 'zod';
import { filePath, flag, secret } from '../values.ts';

function perHour(fallback: number, description: string): z.ZodDefault<z.ZodNumber> {
  return z.number().int().min(1).max(100_000).default(fallback).describe(description);
}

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
      from: z
        .string()
        .regex(/^[^\s@<>,;"]+@[^\s@<>,;"]+$/, 'must be a bare e-mail address')
        .describe("The sender's address. The sender's name is the site's `name`."),
      username: z.string().min(1).optional().describe('The login, if the server needs one.'),
      password: secret('Its password.').optional(),
      requireTls: flag(true, 'Send nothing to a server that lacks STARTTLS. Turn it off for a relay on this machine.'),
      ehloName: z
        .string()
        .regex(/^[\w.:[\]-]{1,255}$/, 'must be a host name')
        .optional()
        .describe("The name to greet the server with. Default: `publicUrl`'s host."),
      caFile: filePath('Extra certificate authorities to trust for the server, as PEM.').optional(),
      perUserPerHour: perHour(20, 'The most share notices that one user gets, and invites that one user sends.'),
      perHour: perHour(500, 'The most share notices, and the most invites, for all users together.'),
    })
    .optional()
    .describe('Send mail about new shares and invites.'),
};
