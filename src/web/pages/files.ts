import { pathToText } from '../../dav/path.ts';
import { browserRoutes } from '../browser/routes.ts';
import type { UserRequest } from '../guards.ts';
import type { Router } from '../router.ts';
import type { Services } from '../services.ts';
import { UI, withQuery } from '../urls.ts';
import { empty, heading } from '../view/components.ts';
import { html } from '../view/html.ts';

export const MY_FILES = { base: `${UI}/files` };

/** Where the file browser shows a project folder, or without a name the user's home. */
export function placeOfSpace(space: string | undefined): { base: string } {
  return space === undefined ? MY_FILES : { base: `${UI}/spaces/${encodeURIComponent(space)}` };
}

const NO_HOME = [
  heading('My files'),
  empty(
    'folder',
    'You have no folder on this server',
    html`Its operator can make you one. You can still open what is <a href="${UI}/inbox">shared with you</a>.`,
  ),
];

export function filePages(pages: Router<UserRequest>, { files, sharing }: Services): void {
  browserRoutes(pages, '/files', async ({ identity }) => ({
    ...MY_FILES,
    files: files.home(identity.user),
    name: 'My files',
    tab: 'files',
    missing: NO_HOME,
    shareUrl: (path) => withQuery(`${UI}/share`, { path: pathToText(path) }),
    async sharedPaths() {
      return new Set((await sharing.sent.list({ user: identity.user, live: true })).map(({ path }) => path));
    },
  }));
}
