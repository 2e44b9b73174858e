import { z } from 'zod';
import { isSafeSegment } from '../../dav/path.ts';
import { filePath, flag, httpUrl, seconds, secret } from '../values.ts';

function isHomeTemplate(text: string): boolean {
  const segments = text.replaceAll('{user}', 'user').split('/');
  return segments.every((segment) => segment === '' || (isSafeSegment(segment) && !/[{}]/.test(segment)));
}

const homeTemplate = z.string().refine(isHomeTemplate, 'must be a path with no "..", and no placeholder but {user}');
const headerValue = z.string().regex(/^[\x20-\x7E]*$/, 'must be printable ASCII on one line');

const store = z
  .strictObject({
    url: httpUrl("The WebDAV server's root folder.").optional(),
    directory: filePath('In place of `url`: serve this folder with the embedded store.').optional(),
    username: z.string().min(1).optional().describe('The service account, which can reach every home.'),
    password: secret("The service account's password.").optional(),
    token: secret('In place of a password: a bearer token.').optional(),
    headers: z
      .record(z.string().regex(/^[\w-]+$/, 'must be a header name'), headerValue)
      .default({})
      .describe("Headers sent with the sidecar's own requests. `{user}` stands for the share's owner."),
    caFile: filePath('Extra certificate authorities to trust for the store, as PEM.').optional(),
    home: homeTemplate
      .default('/{user}')
      .describe("Below `url`: each user's own folder, as the service account sees it."),
    userHome: homeTemplate
      .optional()
      .describe("Below `url`: where a user's own login finds their home, if that is not at `home`."),
    actAs: z
      .enum(['service', 'user'])
      .default('service')
      .describe('With `user` there is no service account: each user connects their own login.'),
    open: flag(false, 'The store has no login. It is never passed through, and users sign in to the sidecar alone.'),
    readOnly: flag(false, 'Allow no writable shares and no copies into a home.'),
    hidden: z
      .array(z.string().min(1))
      .default(['.ht*', '.DAV', '.user.ini'])
      .describe('Names that configure the store, hidden and refused in shares. `*` matches anything.'),
    timeoutSeconds: seconds(60, 'How long the store may stay silent on a read. A write gets ten times as long.', 3600),
    connections: z
      .number()
      .int()
      .min(2)
      .optional()
      .describe(
        'How many requests the store serves at once. Shares get 3/4. Default: 150, or no limit with `directory`.',
      ),
    stageUploads: flag(false, 'Always upload under a hidden name first, even where the store proves to be atomic.'),
    rescanSeconds: seconds(60, 'How soon a change made directly on the store reaches peers.'),
    watchDirectory: filePath(
      'The folder behind `url`, if it is on this machine. Changes in it then reach peers at once.',
    ).optional(),
    passThrough: z
      .union([z.boolean(), z.array(z.string().startsWith('/'))])
      .default(true)
      .describe("Pass the paths below `url` on to the store with the user's own login. A list adds more paths."),
    refuseServiceLogin: flag(false, "Refuse the service account's login on pass-through, since it reaches every home."),
    sandbox: flag(true, 'Keep passed-through pages from running scripts. Turn off for a store with its own pages.'),
  })
  .refine(({ url, directory }) => (url === undefined) !== (directory === undefined), 'needs either url or directory')
  .refine(({ username, password }) => (username === undefined) === (password === undefined), {
    error: 'needs username and password together',
  })
  .refine(
    ({ password, token }) => password === undefined || token === undefined,
    'takes a password or a token, not both',
  )
  .refine(({ actAs, username, token, open }) => actAs === 'service' || (!username && !token && !open), {
    error: 'takes no username, token or open with `actAs: user`',
  })
  .refine(({ directory, actAs, open, userHome }) => !directory || (actAs === 'service' && !open && !userHome), {
    error: 'takes actAs, open and userHome only with a url',
  })
  .refine(({ directory, watchDirectory }) => !directory || !watchDirectory, {
    error: 'takes watchDirectory only with a url, since the embedded store watches its own folder',
  })
  // A store with no login is never passed through, because that would publish all of it.
  .overwrite((section) => (section.open ? { ...section, passThrough: false } : section));

export const storeKeys = { store };
