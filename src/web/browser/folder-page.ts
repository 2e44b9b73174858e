import { pathToText, type SafePath } from '../../dav/path.ts';
import type { Entry } from '../../files/file-system.ts';
import { isWritable } from '../../files/permissions.ts';
import { membersOf } from '../../files/reading.ts';
import type { Page, PageRequest } from '../request.ts';
import { empty, heading, warning } from '../view/components.ts';
import { count } from '../view/format.ts';
import { dialogLink, hidden } from '../view/forms.ts';
import { type Content, type Html, html } from '../view/html.ts';
import { icon } from '../view/icons.ts';
import { paged, pager } from '../view/paging.ts';
import { entryTable, type FolderView } from './entry-table.ts';
import { readListing, sortingOf } from './listing.ts';
import { actionUrl, browseUrl, crumbs, nameAt, type Place, viewOf } from './place.ts';
import { uploadButton, uploadTarget } from './upload.ts';

function nothingHere({ place, path, search, writable }: FolderView): Html {
  if (search) {
    return empty(
      'search',
      'No name matches',
      html`Try fewer letters, or <a href="${browseUrl(place, path)}">show all</a>.`,
    );
  }
  const advice = writable
    ? 'Drop files or folders on this page, or choose Upload.'
    : 'Files appear here when they are added. You cannot add any yourself.';
  return empty('folder', 'This folder is empty', advice);
}

function actions({ request, place, path, writable }: FolderView): Content {
  return [
    path.length > 0 && place.shareUrl && dialogLink(place.shareUrl(path), [icon('sent'), 'Share this folder']),
    writable && [
      path.length === 0 &&
        place.trashUrl &&
        html`<a class="button quiet" href="${place.trashUrl()}">${icon('trash')}Trash</a>`,
      dialogLink(actionUrl(place, 'new-folder', path, viewOf(request)), [icon('plus'), 'New folder']),
      uploadButton('Upload a folder', 'folder'),
      uploadButton('Upload files', 'files', 'primary'),
    ],
  ];
}

function searchBar({ request: { query }, place, path, search }: FolderView, amount: number): Html {
  const zip = html`<a class="button quiet" href="${actionUrl(place, 'download', path)}" data-download>${icon('download')}Download as ZIP</a>`;
  return html`<div class="heading">
    <form class="filter" action="${place.base}" role="search">
      ${hidden('path', pathToText(path))}${hidden('sort', query.sort)}${hidden('reverse', query.reverse)}
      <input type="search" name="search" value="${search}" placeholder="Search this folder" aria-label="Search this folder">
      <button aria-label="Search">${icon('search')}</button>
    </form>
    <div class="actions"><span class="muted">${count(amount, 'item')}</span>${!place.viewOnly && !search && zip}</div>
  </div>`;
}

export async function folderPage(request: PageRequest, place: Place, path: SafePath, folder: Entry): Promise<Page> {
  const search = request.query.search?.trim() ?? '';
  const { order, reverse } = sortingOf(request.query);
  const { entries, complete } = await readListing(membersOf(place.files, path), search, order, reverse);
  const shown = paged(entries, request.query.page);
  const shared = new Set((await place.shares?.())?.map((share) => share.path));
  const writable = isWritable(folder);
  const view = { request, place, path, writable, search, order, reverse, shared };
  const title = nameAt(place, path);
  const content = [
    path.length === 0 && (await place.siblings?.()),
    crumbs(place, path),
    heading(title, place.lead, actions(view)),
    writable && uploadTarget(place, path, request.csrf, 'folder'),
    html`<div class="stack" data-listing>
      ${!complete && warning('This folder is too large to list in full. Search for the name that you need.')}
      ${(entries.length > 0 || search) && searchBar(view, entries.length)}
      ${entries.length > 0 ? entryTable(view, shown.items) : nothingHere(view)}
      ${pager(shown, place.base, { path: pathToText(path), ...viewOf(request) })}
    </div>`,
    path.length === 0 && place.footer,
  ];
  return { title, tab: place.tab, content };
}
