import { z } from 'zod';
import { secret } from '../values.ts';

export const webKeys = {
  mail: z
    .strictObject({
      url: secret('The SMTP server, as `smtp://` or `smtps://` with any login.'),
      from: z.string().min(1).describe('The sender address.'),
    })
    .optional()
    .describe('Send mail about new shares and invites.'),
};
