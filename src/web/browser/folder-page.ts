import { joinPaths, MAX_PATH_LENGTH, pathFromText, pathToText, type SafePath } from '../../dav/path.ts';
import type { Entry } from '../../files/file-system.ts';
import { isWritable } from '../../files/permissions.ts';
import { membersOf } from '../../files/reading.ts';
import type { Page, PageRequest } from '../request.ts';
import { badge, empty, heading, warning } from '../view/components.ts';
import { count, formatBytes, time } from '../view/format.ts';
import { dialogLink, hidden } from '../view/forms.ts';
import { type Content, type Html, html } from '../view/html.ts';
import { type IconName, icon } from '../view/icons.ts';
import { paged, pager } from '../view/paging.ts';
import { imageType } from './content.ts';
import { ORDERS, type Order, readListing } from './listing.ts';
import { actionUrl, browseUrl, crumbs, nameAt, type Place } from './place.ts';
import { uploadButton, uploadPanel } from './upload-panel.ts';

function tools(place: Place, path: SafePath, entry: Entry): Content {
  const { name, isFolder } = entry;
  const tool = (symbol: IconName, label: string, href: string, attributes?: Html): Html =>
    html`<a class="button quiet" href="${href}" title="${label}" aria-label="${label} ${name}" ${attributes}>${icon(symbol)}</a>`;
  const inDialog = html`data-dialog`;
  return [
    !isFolder && !place.viewOnly && tool('download', 'Download', actionUrl(place, 'download', path)),
    isWritable(entry) && tool('rename', 'Rename', actionUrl(place, 'rename', path), inDialog),
    isWritable(entry) && tool('trash', 'Delete', actionUrl(place, 'delete', path), inDialog),
    place.shareUrl &&
      html`<a class="button quiet" href="${place.shareUrl(path)}" aria-label="Share ${name}" data-dialog>${icon('sent')}<span class="wide">Share</span></a>`,
  ];
}

function row(place: Place, folder: SafePath, entry: Entry, shared?: ReadonlySet<string>): Html {
  // One name that is too long to ask for must not take the whole folder with it.
  const path = entry.name.length < MAX_PATH_LENGTH ? joinPaths(folder, pathFromText(entry.name)) : folder;
  const symbol = entry.isFolder ? 'folder' : imageType(entry.name) ? 'image' : 'file';
  const mark = path !== folder && shared?.has(pathToText(path)) && [' ', badge('good', 'Shared')];
  return html`<tr>
    <td><a class="entry" href="${browseUrl(place, path)}">${icon(symbol)}<span>${entry.name}${mark}</span></a></td>
    <td class="size">${entry.size !== undefined && formatBytes(entry.size)}</td>
    <td class="changed">${entry.modified !== undefined && time(entry.modified)}</td>
    <td class="tools">${path !== folder && tools(place, path, entry)}</td>
  </tr>`;
}

function entryTable(place: Place, path: SafePath, rows: readonly Html[], search: string, order: Order): Html {
  const column = (sort: Order, label: string): Html => {
    const sorted = sort === order && html`aria-sort="${sort === 'name' ? 'ascending' : 'descending'}"`;
    return html`<th scope="col" class="${sort}" ${sorted}><a href="${browseUrl(place, path, { search, sort })}">${label}</a></th>`;
  };
  return html`<div class="card"><table class="entries">
    <thead><tr>${column('name', 'Name')}${column('size', 'Size')}${column('changed', 'Changed')}
      <th scope="col" class="tools"><span class="unseen">Actions</span></th></tr></thead>
    <tbody>${rows}</tbody>
  </table></div>`;
}

function nothingHere(place: Place, path: SafePath, search: string, writable: boolean): Html {
  if (search) {
    return empty(
      'search',
      'No name matches',
      html`Try fewer letters, or <a href="${browseUrl(place, path)}">show all</a>.`,
    );
  }
  const advice = writable
    ? 'Drop files on this page, or choose Upload.'
    : 'Files appear here when they are added. You cannot add any yourself.';
  return empty('folder', 'This folder is empty', advice);
}

export async function folderPage(request: PageRequest, place: Place, path: SafePath, folder: Entry): Promise<Page> {
  const writable = isWritable(folder);
  const { sort = '', page } = request.query;
  const search = request.query.search?.trim() ?? '';
  const order = Object.hasOwn(ORDERS, sort) ? (sort as Order) : 'name';
  const { entries, complete } = await readListing(
    membersOf(place.files, path, { cancel: request.signal() }),
    search,
    order,
  );
  const shown = paged(entries, page);
  const shared = await place.sharedPaths?.();
  const rows = shown.items.map((entry) => row(place, path, entry, shared));
  const title = nameAt(place, path);
  const actions = [
    path.length > 0 && place.shareUrl && dialogLink(place.shareUrl(path), [icon('sent'), 'Share this folder']),
    writable && dialogLink(actionUrl(place, 'new-folder', path), [icon('plus'), 'New folder']),
    writable && uploadButton('Upload', 'primary'),
  ];
  const searchBar = html`<div class="heading">
    <form class="filter" action="${place.base}" role="search">${hidden('path', pathToText(path))}
      <input type="search" name="search" value="${search}" placeholder="Search this folder" aria-label="Search this folder">
      <button aria-label="Search">${icon('search')}</button>
    </form>
    <span class="muted">${count(entries.length, 'item')}</span>
  </div>`;
  const content = [
    crumbs(place, path),
    heading(title, place.lead, actions),
    writable && uploadPanel(place, path, request.csrf, 'folder'),
    !complete && warning('This folder is too large to list in full. Search for the name that you need.'),
    (entries.length > 0 || search) && searchBar,
    entries.length > 0 ? entryTable(place, path, rows, search, order) : nothingHere(place, path, search, writable),
    pager(shown, place.base, { path: pathToText(path), search, sort: order }),
  ];
  return { title, tab: place.tab, content };
}
