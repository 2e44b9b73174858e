import { isSafeSegment, joinPaths, pathFromText, type SafePath } from '../../dav/path.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Page, PageRequest } from '../request.ts';
import { dialog, problemNotice } from '../view/components.ts';
import { count } from '../view/format.ts';
import { field, form, submitOrCancel } from '../view/forms.ts';
import { type Content, type Html, html } from '../view/html.ts';
import { whoIsAffected } from './affected.ts';
import { actionUrl, backTo, nameAt, type Place, parentOf, viewOf } from './place.ts';

export function child(folder: SafePath, name: string): SafePath {
  if (isSafeSegment(name)) return joinPaths(folder, pathFromText(name));
  throw new SidecarError(400, 'bad_name', 'That cannot be a name.', {
    hint: 'A name holds no slash or backslash, and is not "." or "..".',
  });
}

/** WebDAV says that a name is taken with 412, or for a new folder with 405. */
export function isTaken(error: unknown): boolean {
  return error instanceof SidecarError && (error.status === 412 || error.status === 405);
}

export function explainTaken(name: string, hint?: string): (error: unknown) => never {
  return (error) => {
    throw isTaken(error) ? new SidecarError(409, 'already_exists', `“${name}” already exists here.`, { hint }) : error;
  };
}

/** Names one entry, as in “a.txt”, or counts several, as in "3 items". */
export function described(place: Place, [first, ...more]: readonly SafePath[]): string {
  return first && more.length === 0 ? `“${nameAt(place, first)}”` : count(more.length + 1, 'item');
}

function nameField(value: string | undefined): Html {
  return field({ name: 'name', label: 'Name', value, attributes: html`autofocus autocomplete="off"` });
}

export function newFolderPage(request: PageRequest, place: Place, path: SafePath, problem?: SidecarError): Page {
  const fields = [nameField(request.form.name), submitOrCancel('Make folder', backTo(request, place, path))];
  const action = actionUrl(place, 'new-folder', path, viewOf(request));
  const content = [problemNotice(problem), form(request.csrf, action, fields)];
  return { title: 'New folder', tab: place.tab, content: dialog('New folder', content) };
}

export function makeFolder(request: PageRequest, place: Place, path: SafePath): Promise<void> {
  const name = request.form.name?.trim() ?? '';
  return request.submit(
    async () => {
      await place.files.makeFolder(child(path, name)).catch(explainTaken(name, 'Choose another name.'));
      await request.redirect(backTo(request, place, path), `Made the folder “${name}”.`);
    },
    (problem) => newFolderPage(request, place, path, problem),
  );
}

export async function renamePage(
  request: PageRequest,
  place: Place,
  path: SafePath,
  problem?: SidecarError,
): Promise<Page> {
  const title = `Rename “${nameAt(place, path)}”`;
  const fields = [
    nameField(request.form.name ?? path.at(-1)),
    await whoIsAffected(place, [path], 'follow'),
    submitOrCancel('Rename', backTo(request, place, parentOf(path))),
  ];
  const content = [
    problemNotice(problem),
    form(request.csrf, actionUrl(place, 'rename', path, viewOf(request)), fields),
  ];
  return { title, tab: place.tab, content: dialog(title, content) };
}

export function rename(request: PageRequest, place: Place, path: SafePath): Promise<void> {
  const name = request.form.name?.trim() ?? '';
  const folder = parentOf(path);
  if (name === path.at(-1)) return request.redirect(backTo(request, place, folder));
  return request.submit(
    async () => {
      const to = child(folder, name);
      await place.files.move(path, to, { overwrite: false }).catch(explainTaken(name, 'Choose another name.'));
      await request.redirect(backTo(request, place, folder), `Renamed to “${name}”.`);
    },
    (problem) => renamePage(request, place, path, problem),
  );
}

/** The question before deleting one entry or a selection. `wrap` puts its fields into a form. */
export async function deleteDialog(
  request: PageRequest,
  place: Place,
  paths: readonly [SafePath, ...SafePath[]],
  wrap: (fields: Content) => Html,
): Promise<Page> {
  const title = `Delete ${described(place, paths)}?`;
  const fields = [
    html`<p>${place.trashUrl ? 'It goes to the trash' : 'You cannot undo this'}, and a folder goes with all that is in it.</p>`,
    await whoIsAffected(place, paths, 'end'),
    submitOrCancel('Delete', backTo(request, place, parentOf(paths[0])), 'danger'),
  ];
  return { title, tab: place.tab, content: dialog(title, wrap(fields)) };
}

export function deletePage(request: PageRequest, place: Place, path: SafePath): Promise<Page> {
  const action = actionUrl(place, 'delete', path, viewOf(request));
  return deleteDialog(request, place, [path], (fields) => form(request.csrf, action, fields));
}

export async function remove(request: PageRequest, place: Place, path: SafePath): Promise<void> {
  await place.files.remove(path);
  await request.redirect(backTo(request, place, parentOf(path)), `Deleted “${nameAt(place, path)}”.`);
}
