import { joinPaths, MAX_PATH_LENGTH, pathFromText, pathToText, type SafePath } from '../../dav/path.ts';
import type { Entry } from '../../files/file-system.ts';
import type { PageRequest } from '../request.ts';
import { badge } from '../view/components.ts';
import { formatBytes, time } from '../view/format.ts';
import { form } from '../view/forms.ts';
import { type Content, type Html, html } from '../view/html.ts';
import { type IconName, icon } from '../view/icons.ts';
import type { Order, Sorting } from './listing.ts';
import { pickBox, pickedNames } from './picks.ts';
import { actionUrl, browseUrl, type Place, viewOf } from './place.ts';
import { previewOf } from './previews.ts';

/** One folder, as one request shows it. */
export interface FolderView extends Sorting {
  readonly request: PageRequest;
  readonly place: Place;
  readonly path: SafePath;
  readonly writable: boolean;
  readonly search: string;
  /** The paths, as text, that are the root of a live share. */
  readonly shared: ReadonlySet<string>;
}

function tools({ request, place, writable }: FolderView, path: SafePath, { name }: Entry): Content {
  const tool = (symbol: IconName, label: string, href: string, attributes: Html): Html =>
    html`<a class="button quiet ${symbol}" href="${href}" title="${label}" aria-label="${label} ${name}" ${attributes}>${icon(symbol)}</a>`;
  const inDialog = html`data-dialog`;
  return [
    !place.viewOnly && tool('download', 'Download', actionUrl(place, 'download', path), html`data-download`),
    writable && tool('rename', 'Rename', actionUrl(place, 'rename', path, viewOf(request)), inDialog),
    writable && tool('trash', 'Delete', actionUrl(place, 'delete', path, viewOf(request)), inDialog),
    place.shareUrl &&
      html`<a class="button quiet" href="${place.shareUrl(path)}" aria-label="Share ${name}" data-dialog>${icon('sent')}<span class="wide">Share</span></a>`,
  ];
}

function row(view: FolderView, entry: Entry, index: number, box: Content): Html {
  const { place, path: folder } = view;
  // A name that is too long for a path links to its folder, so that it does not make the whole listing fail.
  const path = entry.name.length < MAX_PATH_LENGTH ? joinPaths(folder, pathFromText(entry.name)) : folder;
  const symbol = entry.isFolder ? 'folder' : previewOf(entry.name)?.kind === 'image' ? 'image' : 'file';
  const mark = path !== folder && view.shared.has(pathToText(path)) && [' ', badge('good', 'Shared')];
  return html`<tr id="row-${index}">
    <td class="pick">${box}</td>
    <td class="name"><a class="entry" href="${browseUrl(place, path)}">${icon(symbol)}<span>${entry.name}${mark}</span></a></td>
    <td class="size">${entry.size !== undefined && formatBytes(entry.size)}</td>
    <td class="changed">${entry.modified !== undefined && time(entry.modified)}</td>
    <td class="tools">${path !== folder && tools(view, path, entry)}</td>
  </tr>`;
}

/** Renders a column heading that sorts by that column. A second click reverses the order. */
function column({ place, path, search, order, reverse }: FolderView, sort: Order, label: string): Html {
  const isSorted = sort === order;
  const direction = (sort === 'name') !== reverse ? 'ascending' : 'descending';
  const href = browseUrl(place, path, { search, sort, reverse: isSorted && !reverse ? 1 : undefined });
  return html`<th scope="col" class="${sort}" ${isSorted && html`aria-sort="${direction}"`}><a href="${href}">${label}</a></th>`;
}

/** The style sheet shows this bar only while an entry is ticked. */
function selectionBar({ place, writable }: FolderView): Html {
  const button = (action: string, symbol: IconName, label: string): Html =>
    html`<button name="do" value="${action}" ${action === 'download' ? html`data-download` : html`data-dialog`}>${icon(symbol)}${label}</button>`;
  return html`<div class="selection card actions" role="group" aria-label="Selection">
    <strong data-picked aria-live="polite"></strong>
    ${button('download', 'download', 'Download')}
    ${writable && button('move', 'move', 'Move')}
    ${(writable || place.destinations) && button('copy', 'copy', 'Copy')}
    ${writable && button('delete', 'trash', 'Delete')}
  </div>`;
}

export function entryTable(view: FolderView, entries: readonly Entry[]): Html {
  const { request, place, path } = view;
  const canPick = !place.viewOnly;
  const ticked = new Set(pickedNames(request.form));
  const rows = entries.map((entry, index) =>
    row(view, entry, index, canPick && pickBox(index, entry.name, ticked.has(entry.name))),
  );
  const table = html`<div class="card"><table class="entries">
    <thead><tr>
      <td class="pick">${canPick && html`<input type="checkbox" aria-label="Select all on this page" data-pick-all hidden>`}</td>
      ${column(view, 'name', 'Name')}${column(view, 'size', 'Size')}${column(view, 'changed', 'Changed')}
      <th scope="col" class="tools"><span class="unseen">Actions</span></th>
    </tr></thead>
    <tbody>${rows}</tbody>
  </table></div>`;
  if (!canPick) return table;
  return form(request.csrf, actionUrl(place, 'selection', path, viewOf(request)), [table, selectionBar(view)]);
}
