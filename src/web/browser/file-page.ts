import type { SafePath } from '../../dav/path.ts';
import type { Entry } from '../../files/file-system.ts';
import { isWritable } from '../../files/permissions.ts';
import type { Page, PageRequest } from '../request.ts';
import { empty, facts, heading } from '../view/components.ts';
import { formatBytes, time } from '../view/format.ts';
import { dialogLink } from '../view/forms.ts';
import { type Content, html } from '../view/html.ts';
import { icon } from '../view/icons.ts';
import { MAX_TEXT_PREVIEW_BYTES, readText } from './content.ts';
import { actionUrl, crumbs, nameAt, type Place } from './place.ts';
import { previewOf } from './previews.ts';
import { uploadButton, uploadTarget } from './upload.ts';

async function textPreview(request: PageRequest, place: Place, path: SafePath): Promise<Content> {
  const start = await readText(place.files, path, request.signal());
  if (!start?.text) {
    const advice = place.viewOnly ? 'Only images and text can be shown here.' : 'Download it to open it.';
    return start ? empty('file', 'This file is empty', '') : empty('file', 'No preview for this kind of file', advice);
  }
  return [
    html`<pre class="card preview">${start.text}</pre>`,
    !start.complete && html`<p class="muted">Only the first ${formatBytes(MAX_TEXT_PREVIEW_BYTES)} are shown.</p>`,
  ];
}

function mediaPreview({ http }: PageRequest, place: Place, path: SafePath, { name, etag }: Entry): Content {
  const kind = previewOf(name, place)?.kind;
  // The ETag in the URL makes the browser fetch the file anew once it has been replaced.
  const source = actionUrl(place, kind === 'image' ? 'image' : 'media', path, { version: etag });
  const label = `Preview of ${name}`;
  // The receiver of a web app shows it in a sandboxed frame, where browsers do not run their PDF viewer.
  if (kind === 'pdf' && http.headers['sec-fetch-dest'] === 'iframe') {
    return empty('file', 'A PDF cannot be shown inside this page', 'Download it, or open the share in a new tab.');
  }
  if (kind === 'pdf') return html`<iframe class="card app-frame" src="${source}" title="${label}"></iframe>`;
  const elements = {
    image: html`<img src="${source}" alt="${label}">`,
    audio: html`<audio src="${source}" controls preload="metadata" aria-label="${label}"></audio>`,
    video: html`<video src="${source}" controls preload="metadata" aria-label="${label}"></video>`,
  };
  return kind && html`<div class="card preview">${elements[kind]}</div>`;
}

export async function filePage(request: PageRequest, place: Place, path: SafePath, entry: Entry): Promise<Page> {
  const title = nameAt(place, path);
  const { size, modified } = entry;
  const writable = isWritable(entry);
  const lead = facts(size !== undefined && formatBytes(size), modified && html`changed ${time(modified)}`, place.lead);
  const actions = [
    writable && place.trashUrl && html`<a class="button quiet" href="${place.trashUrl(path)}">Earlier versions</a>`,
    place.shareUrl && dialogLink(place.shareUrl(path), [icon('sent'), 'Share']),
    writable && uploadButton('Replace', 'files'),
    !place.viewOnly &&
      html`<a class="button primary" href="${actionUrl(place, 'download', path)}" data-download>${icon('download')}Download</a>`,
  ];
  const preview = mediaPreview(request, place, path, entry) ?? (await textPreview(request, place, path));
  const content = [
    crumbs(place, path),
    writable && uploadTarget(place, path, request.csrf, 'file'),
    html`<div class="stack" data-listing>${heading(title, lead, actions)}${preview}</div>`,
  ];
  return { title, tab: place.tab, content };
}
