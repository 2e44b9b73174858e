import { z } from 'zod';
import { flag, secret } from '../values.ts';

const user = z.strictObject({
  name: z.string().min(1).optional().describe('The name that peers see.'),
  email: z.string().min(1).optional().describe('For invites and for mail about new shares.'),
  groups: z.array(z.string().min(1)).default([]).describe('Groups for which the user receives shares.'),
  password: secret('The login, with `store.directory` only.').optional(),
  readOnly: flag(false, 'As `store.readOnly`, for this user.'),
});

export const userKeys = {
  users: z
    .record(z.string(), user.prefault({}))
    .default({})
    .describe('Optional: anyone whom the store accepts may sign in.'),
  admins: z.array(z.string().min(1)).default([]).describe("Users who see the operator's pages and the whole API."),
};
