import { parseUnixTime } from '../../dav/http-date.ts';
import { pathToText, type SafePath } from '../../dav/path.ts';
import { headerOf } from '../../dav/request.ts';
import { membersOf } from '../../files/reading.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { PageRequest } from '../request.ts';
import { UI } from '../urls.ts';
import { type Html, html } from '../view/html.ts';
import { icon } from '../view/icons.ts';
import { child, explainTaken, isTaken } from './changes.ts';
import { readListing } from './listing.ts';
import { nameAt, type Place } from './place.ts';

// The markup and the requests that assets/upload-*.js work with.

const PANEL = html`<section class="uploads card padded" aria-label="Uploads">
  <div class="heading">
    <h2 data-part="title" aria-live="polite">Uploading</h2><button type="button" data-part="close" hidden>Close</button>
  </div>
  <div class="stack" data-part="running">
    <progress data-part="progress" max="100" value="0" aria-label="All uploads"></progress>
    <ul class="muted" data-part="sending"></ul>
    <div class="heading"><span data-part="count"></span><button type="button" data-part="cancel">Cancel uploads</button></div>
  </div>
  <p role="status" data-part="postponed" hidden>Your session here has ended. It is renewed once these uploads are sent or cancelled.</p>
  <div class="stack" data-part="exists" hidden>
    <div class="notice waiting" role="alert"><div><p data-part="question"></p><ul data-part="taken"></ul></div></div>
    <div class="actions"><button type="button" data-part="replace"></button><button type="button" data-part="skip"></button></div>
  </div>
  <div class="stack" data-part="failed" hidden>
    <div class="notice bad" role="alert"><div><p>Not uploaded:</p><ul data-part="failures"></ul></div></div>
    <div class="actions">
      <a class="button" href="${UI}/sign-in" target="_blank" data-part="sign-in" hidden>Sign in again</a>
      <button type="button" data-part="retry">Try again</button><button type="button" data-part="give-up">Dismiss</button>
    </div>
  </div>
</section>`;

export function uploadButton(label: string, picks: 'files' | 'folder', kind = 'plain'): Html {
  return html`<button type="button" class="${kind}" data-choose="${picks}">${icon('upload')}${label}</button>`;
}

/** Renders the hidden file pickers. Picked files go into the folder at `path`, or one replaces the file there. */
export function uploadTarget({ base }: Place, path: SafePath, csrf: string, into: 'folder' | 'file'): Html {
  const pickers =
    into === 'file'
      ? html`<input type="file" data-picker="files">`
      : html`<input type="file" data-picker="files" multiple><input type="file" data-picker="folder" webkitdirectory>`;
  return html`<div hidden data-upload data-base="${base}" data-folder="${encodeURIComponent(pathToText(path))}"
    data-csrf="${csrf}" ${into === 'file' && html`data-replaces`}>${pickers}<template>${PANEL}</template></div>`;
}

/** Lists a folder's names, so that the page can ask about files that exist before it sends any. */
export async function sendNames(request: PageRequest, { files }: Place, path: SafePath): Promise<void> {
  const { entries } = await readListing(membersOf(files, path, { cancel: request.signal() }), '', 'name');
  await request.reply.send(entries.map(({ name }) => name));
}

/** Makes a folder for an upload. It is no error if the folder exists already. */
export async function uploadFolder(request: PageRequest, place: Place, path: SafePath): Promise<void> {
  try {
    await place.files.makeFolder(path);
  } catch (error) {
    if (!isTaken(error)) throw error;
    if (!(await place.files.stat(path))?.isFolder) {
      throw new SidecarError(409, 'not_a_folder', `A file named “${nameAt(place, path)}” is in the way.`);
    }
  }
  await request.reply.code(204).send();
}

/** Stores the request's body as the file at `path`, or as `name` in the folder there. */
export async function upload(request: PageRequest, place: Place, path: SafePath): Promise<void> {
  const { name, overwrite } = request.query;
  const target = name === undefined ? path : child(path, name);
  const { raw, headers } = request.http;
  // Any other type has already been read as a form, and would be stored as an empty file.
  if (headers['content-type'] !== 'application/octet-stream') {
    throw new SidecarError(415, 'bad_upload', 'An upload must be sent as application/octet-stream.');
  }
  const size = headers['content-length'] === undefined ? undefined : Number(headers['content-length']);
  const modified = parseUnixTime(headerOf(raw, 'x-oc-mtime'));
  const options = { overwrite: overwrite === 'true', modified, cancel: request.signal() };
  await place.files.write(target, { body: raw, size }, options).catch((error: unknown) => {
    if (!(error instanceof SidecarError) || error.status !== 405) return explainTaken(nameAt(place, target))(error);
    throw new SidecarError(409, 'is_folder', `A folder named “${nameAt(place, target)}” is in the way.`);
  });
  await request.reply.code(204).send();
}
