import { extname } from 'node:path';
import { joinPaths, pathBelow, pathFromUrl, pathToText, type SafePath } from '../../dav/path.ts';
import { PartialFailure } from '../../files/errors.ts';
import type { FileSystem } from '../../files/file-system.ts';
import { isWritable } from '../../files/permissions.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { PageRequest } from '../request.ts';
import { UI } from '../urls.ts';
import { inPlainWords } from '../view/advice.ts';
import { dialog, problemNotice } from '../view/components.ts';
import { count } from '../view/format.ts';
import { hidden } from '../view/forms.ts';
import { type Content, html } from '../view/html.ts';
import { PAGE_SIZE } from '../view/paging.ts';
import { child, deleteDialog, described, explainTaken } from './changes.ts';
import { sendSelection } from './content.ts';
import { destinationPage, destinationsOf } from './destination.ts';
import { pickedNames, selectionForm } from './picks.ts';
import { backTo, nameAt, type Place } from './place.ts';

const MAX_COPIES_OF_A_NAME = 100;
const MAX_BYTES_TO_WAIT_FOR = 32 * 2 ** 20;
const DONE = { delete: 'deleted', move: 'moved', copy: 'copied' } as const;

type Action = keyof typeof DONE;

/** Finds an unused name for a copy: "a (copy).txt", then "a (copy 2).txt". */
async function freeName(files: FileSystem, folder: SafePath, name: string): Promise<string> {
  const extension = extname(name);
  const stem = name.slice(0, name.length - extension.length);
  for (let number = 1; number <= MAX_COPIES_OF_A_NAME; number++) {
    const candidate = `${stem} (copy${number > 1 ? ` ${number}` : ''})${extension}`;
    if (!(await files.stat(child(folder, candidate)))) return candidate;
  }
  return name;
}

/**
 * Never replaces anything: a name that is taken fails, except that a copy beside its source gets a new name. Gives true
 * if a background job has taken over.
 */
async function transfer(
  action: 'move' | 'copy',
  place: Place,
  path: SafePath,
  folder: SafePath,
  cancel: AbortSignal,
): Promise<boolean> {
  const { files, root, inBackground } = destinationsOf(place);
  const from = joinPaths(root, path);
  let name = nameAt(place, path);
  if (action === 'copy' && pathToText(child(folder, name)) === pathToText(from))
    name = await freeName(files, folder, name);
  const to = child(folder, name);
  // Between two places every byte passes through the sidecar, which can take longer than a browser waits.
  const entry = inBackground && !pathBelow(root, to) ? await files.stat(from) : undefined;
  const isLarge = entry && (entry.isFolder || (entry.size ?? 0) > MAX_BYTES_TO_WAIT_FOR);
  if (isLarge && (action === 'copy' || isWritable(entry)) && !(await files.stat(to))) {
    if (await inBackground?.(action, from, to)) return true;
  }
  await files[action](from, to, { overwrite: false, cancel }).catch(explainTaken(name));
  return false;
}

async function carryOut(
  request: PageRequest,
  place: Place,
  folder: SafePath,
  paths: SafePath[],
  action: Action,
): Promise<void> {
  const to = pathFromUrl(request.form.confirm ?? '');
  const cancel = request.signal();
  const failures: { name: string; problem: SidecarError }[] = [];
  let outage: SidecarError | undefined;
  let goesOn = false;
  for (const path of paths) {
    try {
      if (outage) throw outage;
      if (action === 'delete') await place.files.remove(path);
      else if (await transfer(action, place, path, to, cancel)) goesOn = true;
    } catch (problem) {
      if (!(problem instanceof SidecarError)) throw problem;
      failures.push({ name: nameAt(place, path), problem });
      // After a hang-up, an outage or a full disk, each of the others would only wait and fail too.
      if (problem.status >= 499) outage = problem;
    }
  }
  const back = backTo(request, place, folder);
  const [first] = failures;
  if (!first && goesOn)
    return request.redirect(`${UI}/copies`, 'It goes on in the background. You can leave this page.');
  if (!first) {
    const where = action === 'delete' ? '' : ` to “${destinationsOf(place).nameOf(to)}”`;
    const done = DONE[action].replace(/^./, (letter) => letter.toUpperCase());
    return request.redirect(back, `${done} ${described(place, paths)}${where}.`);
  }

  const title = `${failures.length} of ${count(paths.length, 'item')} could not be ${DONE[action]}`;
  const lines = failures.map(({ name, problem }) => {
    const partly = problem instanceof PartialFailure && `Only a part of it was ${DONE[action]}. `;
    return html`<li><strong>${name}</strong>: ${partly}${inPlainWords(problem).message}</li>`;
  });
  const content: Content = [
    outage && problemNotice(outage),
    goesOn && html`<p>Others are still <a href="${UI}/copies">under way</a>.</p>`,
    html`<ul>${lines}</ul><div><a class="button" href="${back}">Back to the folder</a></div>`,
  ];
  await request.show({ title, tab: place.tab, content: dialog(title, content), problem: first.problem });
}

/** Handles each step of an action on ticked entries. Nothing changes until a step posts the field `confirm`. */
export async function actOnSelection(request: PageRequest, place: Place, folder: SafePath): Promise<void> {
  const { do: action, confirm } = request.form;
  const [first, ...more] = pickedNames(request.form).map((name) => child(folder, name));
  if (!first || more.length >= PAGE_SIZE) {
    throw new SidecarError(400, 'bad_selection', `Tick between 1 and ${PAGE_SIZE} entries first.`);
  }
  const paths: [SafePath, ...SafePath[]] = [first, ...more];
  if (action === 'download') return sendSelection(request, place, folder, paths);
  if (action !== 'delete' && action !== 'move' && action !== 'copy') {
    throw new SidecarError(400, 'bad_selection', 'Choose what to do with the selection.');
  }
  if (confirm !== undefined) return carryOut(request, place, folder, paths, action);
  const page =
    action === 'delete'
      ? deleteDialog(request, place, paths, (fields) =>
          selectionForm(request, place, folder, [hidden('confirm', ''), fields]),
        )
      : destinationPage(request, place, folder, paths, action);
  await request.show(await page);
}
