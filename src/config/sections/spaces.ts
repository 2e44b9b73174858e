import { z } from 'zod';
import { isSafeSegment } from '../../dav/path.ts';
import { isUserName, USER_NAME_RULE } from '../user-name.ts';

const people = z.array(
  z.string().refine((name) => (name.startsWith('@') ? name.length > 1 : isUserName(name)), {
    error: `must be "@" and a group, or a user name, which ${USER_NAME_RULE}`,
  }),
);

const space = z.strictObject({
  path: z
    .string()
    .refine(
      (text) => text.split('/').every((name) => name === '' || isSafeSegment(name)),
      'must be a path with no ".."',
    )
    .describe('The folder, below `store.url`. It may not overlap a home or another space.'),
  members: people.default([]).describe('Users who may change its files and manage its shares. `@lab` names a group.'),
  readers: people.default([]).describe('Users and groups who may read it, and share it only to read.'),
});

export const spaceKeys = {
  spaces: z
    .record(z.string().refine(isUserName, USER_NAME_RULE), space)
    .default({})
    .describe('Project folders, which show beside the home.'),
};
