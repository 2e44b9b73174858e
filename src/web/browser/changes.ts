import { isSafeSegment, joinPaths, pathFromText, type SafePath, slicePath } from '../../dav/path.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Page, PageRequest } from '../request.ts';
import { dialog, problemNotice } from '../view/components.ts';
import { field, form, submitOrCancel } from '../view/forms.ts';
import { html } from '../view/html.ts';
import { actionUrl, browseUrl, nameAt, type Place } from './place.ts';

function parentOf(path: SafePath): SafePath {
  return slicePath(path, 0, -1);
}

function child(folder: SafePath, name: string): SafePath {
  if (isSafeSegment(name)) return joinPaths(folder, pathFromText(name));
  throw new SidecarError(400, 'bad_name', 'That cannot be a name.', {
    hint: 'Type a name without slashes, other than "." and "..".',
  });
}

/** WebDAV says that a name is taken with 412, or for a new folder with 405. */
function explainTaken(name: string, hint?: string): (error: unknown) => never {
  return (error) => {
    if (!(error instanceof SidecarError) || (error.status !== 412 && error.status !== 405)) throw error;
    throw new SidecarError(409, 'already_exists', `“${name}” already exists here.`, { hint });
  };
}

function nameField(value: string | undefined): ReturnType<typeof field> {
  return field({ name: 'name', label: 'Name', value, attributes: html`autofocus autocomplete="off"` });
}

export function newFolderPage(request: PageRequest, place: Place, path: SafePath, problem?: SidecarError): Page {
  const fields = [nameField(request.form.name), submitOrCancel('Make folder', browseUrl(place, path))];
  const content = [problemNotice(problem), form(request.csrf, actionUrl(place, 'new-folder', path), fields)];
  return { title: 'New folder', tab: place.tab, content: dialog('New folder', content) };
}

export function makeFolder(request: PageRequest, place: Place, path: SafePath): Promise<void> {
  const name = request.form.name?.trim() ?? '';
  return request.submit(
    async () => {
      await place.files.makeFolder(child(path, name)).catch(explainTaken(name, 'Choose another name.'));
      await request.redirect(browseUrl(place, path), `Made the folder “${name}”.`);
    },
    (problem) => newFolderPage(request, place, path, problem),
  );
}

function endsShares(place: Place): string {
  return place.shareUrl ? 'If it is shared, or holds something that is, those shares end.' : '';
}

export function renamePage(request: PageRequest, place: Place, path: SafePath, problem?: SidecarError): Page {
  const title = `Rename “${nameAt(place, path)}”`;
  const fields = [
    nameField(request.form.name ?? path.at(-1)),
    place.shareUrl && html`<p class="muted">${endsShares(place)}</p>`,
    submitOrCancel('Rename', browseUrl(place, parentOf(path))),
  ];
  const content = [problemNotice(problem), form(request.csrf, actionUrl(place, 'rename', path), fields)];
  return { title, tab: place.tab, content: dialog(title, content) };
}

export function rename(request: PageRequest, place: Place, path: SafePath): Promise<void> {
  const name = request.form.name?.trim() ?? '';
  const folder = parentOf(path);
  if (name === path.at(-1)) return request.redirect(browseUrl(place, folder));
  return request.submit(
    async () => {
      const to = child(folder, name);
      await place.files.move(path, to, { overwrite: false }).catch(explainTaken(name, 'Choose another name.'));
      await request.redirect(browseUrl(place, folder), `Renamed to “${name}”.`);
    },
    (problem) => renamePage(request, place, path, problem),
  );
}

export function deletePage(request: PageRequest, place: Place, path: SafePath): Page {
  const title = `Delete “${nameAt(place, path)}”?`;
  const fields = [
    html`<p>This cannot be undone, and a folder goes with all that is in it. ${endsShares(place)}</p>`,
    submitOrCancel('Delete', browseUrl(place, parentOf(path)), 'danger'),
  ];
  return {
    title,
    tab: place.tab,
    content: dialog(title, form(request.csrf, actionUrl(place, 'delete', path), fields)),
  };
}

export async function remove(request: PageRequest, place: Place, path: SafePath): Promise<void> {
  await place.files.remove(path);
  await request.redirect(browseUrl(place, parentOf(path)), `Deleted “${nameAt(place, path)}”.`);
}

/** Stores the request's body as `name` in the folder at `path`, or with no `name` as the file at `path`. */
export async function upload(request: PageRequest, place: Place, path: SafePath): Promise<void> {
  const { name, overwrite } = request.query;
  const target = name === undefined ? path : child(path, name);
  const { raw, headers } = request.http;
  // Any other type has already been read as a form, and would be stored as an empty file.
  if (headers['content-type'] !== 'application/octet-stream') {
    throw new SidecarError(415, 'bad_upload', 'An upload must be sent as application/octet-stream.');
  }
  const size = headers['content-length'] === undefined ? undefined : Number(headers['content-length']);
  const options = { overwrite: overwrite === 'true', cancel: request.signal() };
  await place.files.write(target, { body: raw, size }, options).catch(explainTaken(nameAt(place, target)));
  await request.reply.code(204).send();
}
