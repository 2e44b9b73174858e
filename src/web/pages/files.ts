import { pathToText } from '../../dav/path.ts';
import type { Parts } from '../../http/parts.ts';
import { browserRoutes } from '../browser/routes.ts';
import type { Door } from '../door.ts';
import type { UserVisit } from '../gates.ts';
import { UI, withQuery } from '../urls.ts';

export const MY_FILES = { base: `${UI}/files` };

export function filePages(pages: Door<UserVisit>, { gateway }: Parts): void {
  browserRoutes(pages, '/files', async ({ identity }) => ({
    ...MY_FILES,
    tree: await gateway.homeTree(identity.user),
    name: 'My files',
    tab: 'files',
    shareUrl: (path) => withQuery(`${UI}/share`, { path: pathToText(path) }),
  }));
}
