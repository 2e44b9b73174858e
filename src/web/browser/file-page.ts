import type { SafePath } from '../../dav/path.ts';
import type { Entry } from '../../files/file-system.ts';
import { isWritable } from '../../files/permissions.ts';
import type { Page, PageRequest } from '../request.ts';
import { empty, facts, heading } from '../view/components.ts';
import { formatBytes, time } from '../view/format.ts';
import { dialogLink } from '../view/forms.ts';
import { type Content, html } from '../view/html.ts';
import { icon } from '../view/icons.ts';
import { imageType, MAX_TEXT_PREVIEW_BYTES, readText } from './content.ts';
import { actionUrl, crumbs, nameAt, type Place } from './place.ts';
import { uploadButton, uploadPanel } from './upload-panel.ts';

async function preview(request: PageRequest, place: Place, path: SafePath, { name }: Entry): Promise<Content> {
  if (imageType(name)) {
    return html`<div class="card preview"><img src="${actionUrl(place, 'image', path)}" alt="Preview of ${name}"></div>`;
  }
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

export async function filePage(request: PageRequest, place: Place, path: SafePath, entry: Entry): Promise<Page> {
  const title = nameAt(place, path);
  const { size, modified } = entry;
  const writable = isWritable(entry);
  const lead = facts(size !== undefined && formatBytes(size), modified && html`changed ${time(modified)}`, place.lead);
  const actions = [
    place.shareUrl && dialogLink(place.shareUrl(path), [icon('sent'), 'Share']),
    writable && uploadButton('Replace', 'plain'),
    !place.viewOnly &&
      html`<a class="button primary" href="${actionUrl(place, 'download', path)}">${icon('download')}Download</a>`,
  ];
  const content = [
    crumbs(place, path),
    heading(title, lead, actions),
    writable && uploadPanel(place, path, request.csrf, 'file'),
    await preview(request, place, path, entry),
  ];
  return { title, tab: place.tab, content };
}
