import {
  joinPaths,
  pathBelow,
  pathFromText,
  pathFromUrl,
  pathToText,
  pathToUrl,
  ROOT,
  type SafePath,
} from '../../dav/path.ts';
import { isWritable } from '../../files/permissions.ts';
import { membersOf } from '../../files/reading.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Page, PageRequest } from '../request.ts';
import { dialog, problemNotice } from '../view/components.ts';
import { type Content, type Html, html } from '../view/html.ts';
import { icon } from '../view/icons.ts';
import { whoIsAffected } from './affected.ts';
import { described } from './changes.ts';
import { readListing } from './listing.ts';
import { patiently } from './patience.ts';
import { selectionForm } from './picks.ts';
import { backTo, type Destinations, nameAt, type Place, parentOf } from './place.ts';

const MAX_FOLDERS_SHOWN = 1000;

export function destinationsOf(place: Place): Destinations {
  return place.destinations ?? { files: place.files, root: ROOT, nameOf: (path) => nameAt(place, path) };
}

function openButton(path: SafePath, label: Content): Html {
  return html`<button name="to" value="${pathToUrl(path)}" data-dialog>${label}</button>`;
}

async function lookInto(
  request: PageRequest,
  place: Place,
  to: SafePath,
): Promise<{ folders: SafePath[]; takesFiles: boolean; problem?: SidecarError }> {
  const files = patiently(destinationsOf(place).files, request, place);
  try {
    const entry = await files.stat(to);
    const { entries } = await readListing(membersOf(files, to), '', 'name');
    const names = entries.filter(({ isFolder }) => isFolder).slice(0, MAX_FOLDERS_SHOWN);
    return {
      folders: names.map(({ name }) => joinPaths(to, pathFromText(name))),
      takesFiles: entry !== undefined && isWritable(entry),
    };
  } catch (problem) {
    if (!(problem instanceof SidecarError)) throw problem;
    return { folders: [], takesFiles: false, problem };
  }
}

/** Lets the user choose the folder to move or copy a selection into. The field `to` names the folder that is shown. */
export async function destinationPage(
  request: PageRequest,
  place: Place,
  folder: SafePath,
  paths: readonly SafePath[],
  action: 'move' | 'copy',
): Promise<Page> {
  const { root, nameOf } = destinationsOf(place);
  const source = joinPaths(root, folder);
  const to = request.form.to === undefined ? source : pathFromUrl(request.form.to);
  const { folders, takesFiles, problem } = await lookInto(request, place, to);
  // A folder cannot go into itself.
  const picked = new Set(paths.map((path) => pathToText(joinPaths(root, path))));
  const choices = folders.filter((each) => !picked.has(pathToText(each)));
  const isPossible = takesFiles && (action === 'copy' || pathToText(to) !== pathToText(source));
  const verb = action === 'move' ? 'Move' : 'Copy';
  const title = `${verb} ${described(place, paths)}`;
  const fields = [
    html`<p>To <strong>${nameOf(to)}</strong>${!takesFiles && html` <span class="muted">(nothing can be put here)</span>`}</p>`,
    problemNotice(problem),
    html`<div class="chooser" role="group" aria-label="Folders">
      ${to.length > 0 && openButton(parentOf(to), [icon('up'), `Up to ${nameOf(parentOf(to))}`])}
      ${choices.map((each) => openButton(each, [icon('folder'), nameOf(each)]))}
    </div>`,
    action === 'move' && isPossible && (await whoIsAffected(place, paths, pathBelow(root, to) ? 'follow' : 'end')),
    html`<div class="actions closing">
      <button class="primary" name="confirm" value="${pathToUrl(to)}" ${!isPossible && html`disabled`}>${verb} here</button>
      <a class="button" href="${backTo(request, place, folder)}" data-close>Cancel</a>
    </div>`,
  ];
  return { title, tab: place.tab, content: dialog(title, selectionForm(request, place, folder, fields)) };
}
