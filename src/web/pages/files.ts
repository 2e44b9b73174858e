import { joinPaths, pathFromText, pathToText, type SafePath } from '../../dav/path.ts';
import { codeOf, SidecarError } from '../../lib/errors.ts';
import { userFiles } from '../../sharing/user-files.ts';
import type { Destinations, Place } from '../browser/place.ts';
import { browserRoutes } from '../browser/routes.ts';
import type { UserRequest } from '../guards.ts';
import type { Router } from '../router.ts';
import type { Services } from '../services.ts';
import { UI, withQuery } from '../urls.ts';
import { empty, folded, heading } from '../view/components.ts';
import { type Content, html } from '../view/html.ts';
import { mountSection } from './mounting.ts';

export const MY_FILES = { base: `${UI}/files` };

/** The file browser's URL for a project folder or, without a name, for the user's home. */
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

const TOP_FOLDERS = new Map([
  ['/', 'All places'],
  ['/home', 'My files'],
  ['/spaces', 'Projects'],
  ['/received', 'Shared with me'],
]);

/** Turns a path below `/ocm/files/` into the pages' wording: `/home/a` is "My files/a". */
export function inWords(path: string): string {
  return path.replace(/^\/[^/]*/, (top) => TOP_FOLDERS.get(top) ?? top);
}

/** Offers all of the user's places as destinations. `root` is where the current place lies among them. */
export function destinationsFrom({ identity, http }: UserRequest, services: Services, root: SafePath): Destinations {
  const nameOf = (path: SafePath): string => TOP_FOLDERS.get(pathToText(path)) ?? path.at(-1) ?? '';
  return {
    files: userFiles(services, identity, http.note),
    root,
    nameOf,
    inBackground: (method, from, to) =>
      services.copies.relocate(identity, { method, from, to }).then(
        () => true,
        (error) => (codeOf(error) === 'too_many_copies' ? false : Promise.reject(error)),
      ),
  };
}

async function spaceTabs(
  { identity }: UserRequest,
  { users }: Services,
  current: string | undefined,
): Promise<Content> {
  const projects = (await users.spacesOf(identity.user)).map(({ name }) => name);
  const links = [undefined, ...projects].map(
    (space) =>
      html`<a href="${placeOfSpace(space).base}" ${space === current && html`aria-current="page"`}>${space ?? 'My files'}</a>`,
  );
  return projects.length > 0 && html`<nav class="tabs" aria-label="My files and projects">${links}</nav>`;
}

/** What the home and a project folder have in common. */
function ownPlace(request: UserRequest, services: Services, space: string | undefined): Omit<Place, 'files' | 'name'> {
  const { user } = request.identity;
  const root = space === undefined ? pathFromText('home') : joinPaths(pathFromText('spaces'), pathFromText(space));
  return {
    ...placeOfSpace(space),
    tab: 'files',
    siblings: () => spaceTabs(request, services, space),
    destinations: destinationsFrom(request, services, root),
    shareUrl: (path) => withQuery(`${UI}/share`, { space, path: pathToText(path) }),
    trashUrl:
      services.settings.current.trash.days > 0
        ? (path) => withQuery(`${UI}/trash`, { space, path: path && pathToText(path) })
        : undefined,
    shares: async () =>
      (await services.sharing.sent.list({ user, live: true })).filter((share) => share.space === space),
  };
}

export function filePages(pages: Router<UserRequest>, services: Services): void {
  const { files, users, settings } = services;

  browserRoutes(pages, '/files', async (request) => ({
    ...ownPlace(request, services, undefined),
    files: files.home(request.identity.user),
    name: 'My files',
    missing: NO_HOME,
    footer: folded('Use these files from a computer', mountSection(settings, request.signIn, { scope: 'files' })),
  }));

  browserRoutes(pages, '/spaces/:id', async (request) => {
    const { user } = request.identity;
    const project = (await users.spacesOf(user)).find(({ name }) => name === request.id);
    if (!project) throw new SidecarError(404, 'no_such_space', 'You are not in a project of that name.');
    return {
      ...ownPlace(request, services, project.name),
      files: files.project(user, project),
      name: project.name,
      lead:
        project.role === 'member'
          ? 'A project folder. Its members manage its shares together.'
          : 'A project folder that you can view.',
      missing: empty('folder', 'This project’s folder is missing', 'Tell the operator of this server.'),
    };
  });
}
