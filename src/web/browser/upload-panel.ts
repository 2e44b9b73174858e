import type { SafePath } from '../../dav/path.ts';
import { type Html, html } from '../view/html.ts';
import { icon } from '../view/icons.ts';
import { actionUrl, type Place } from './place.ts';

export function uploadButton(label: string, kind: 'primary' | 'plain'): Html {
  return html`<button type="button" class="${kind}" data-pick>${icon('upload')}${label}</button>`;
}

/** What assets/upload.js works with. Files go into the folder at `path`, or replace the file there. */
export function uploadPanel(place: Place, path: SafePath, csrf: string, into: 'folder' | 'file'): Html {
  return html`<div class="uploads" data-upload="${actionUrl(place, 'upload', path)}" data-csrf="${csrf}">
    <input type="file" hidden ${into === 'folder' && html`multiple`}>
    <ul class="card items" aria-label="Uploads"></ul>
    <template><li>${icon('upload')}
      <div class="item"><p class="item-title"></p><p class="muted">Waiting</p><progress value="0"></progress></div>
      <div class="actions"><button type="button">Cancel</button></div>
    </li></template>
  </div>`;
}
