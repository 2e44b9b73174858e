import type { SidecarError } from '../../lib/errors.ts';
import { inPlainWords, isPlain } from './advice.ts';
import { type Content, type Html, html } from './html.ts';
import { type IconName, icon } from './icons.ts';

export type Tone = 'good' | 'waiting' | 'bad' | 'plain';

export function badge(tone: Tone, label: Content): Html {
  return html`<span class="badge ${tone}">${label}</span>`;
}

export function warning(content: Content): Html {
  return html`<div class="notice waiting">${icon('warning')}<div>${content}</div></div>`;
}

/** Technical text, folded away. */
export function details(text: string | undefined): Content {
  return text && html`<details class="technical"><summary>Details</summary><p>${text}</p></details>`;
}

/** Shows a stored reason if it is in plain words. Otherwise it is folded away, since it may quote another server. */
export function reason(text: string | undefined): Content {
  return text && isPlain(text) ? html`<p class="muted">${text}</p>` : details(text);
}

/** What went wrong, and what to do about it. */
export function problemNotice(problem: SidecarError | undefined): Content {
  if (!problem) return undefined;
  const { message, advice, detail } = inPlainWords(problem);
  return html`<div class="notice bad" role="alert">${icon('warning')}
    <div><p>${message}</p>${advice && html`<p>${advice}</p>`}${details(detail)}</div>
  </div>`;
}

export function heading(title: Content, lead?: Content, actions?: Content): Html {
  return html`<div class="heading">
    <div><h1>${title}</h1>${lead && html`<p class="muted">${lead}</p>`}</div>
    ${actions && html`<div class="actions">${actions}</div>`}
  </div>`;
}

export function section(title: string, lead: Content, content: Content): Html {
  return html`<section class="card padded">
    <h2>${title}</h2>${lead && html`<p class="muted">${lead}</p>`}${content}
  </section>`;
}

/** A page with one question. Reached by a link with `data-dialog`, it opens above the page that holds the link. */
export function dialog(title: Content, content: Content): Html {
  return html`<section class="card padded dialog"><h1 id="dialog-title">${title}</h1>${content}</section>`;
}

export function empty(symbol: IconName, title: string, advice: Content): Html {
  return html`<div class="card empty">${icon(symbol)}<h2>${title}</h2><p class="muted">${advice}</p></div>`;
}

export interface Item {
  readonly symbol: IconName;
  readonly title: Content;
  readonly lines: readonly Content[];
  readonly below?: Content;
  readonly actions?: Content;
}

export function itemList(items: readonly Item[]): Html {
  const rows = items.map(
    ({ symbol, title, lines, below, actions }) => html`<li>${icon(symbol)}
      <div class="item"><p class="item-title">${title}</p>
        ${lines.map((line) => line && html`<p class="muted">${line}</p>`)}${below}
      </div>
      ${actions && html`<div class="actions">${actions}</div>`}
    </li>`,
  );
  return html`<ul class="card items">${rows}</ul>`;
}

/** The facts that are present, with a dot between them. */
export function facts(...parts: readonly Content[]): Content {
  return parts.filter(Boolean).map((part, index) => [index > 0 && ' · ', part]);
}

/** A table whose rows become labelled blocks on a phone. */
export function table(columns: readonly string[], rows: readonly (readonly Content[])[]): Html {
  const cells = (row: readonly Content[]): Content =>
    row.map((cell, index) => html`<td data-label="${columns[index]}"><div>${cell}</div></td>`);
  return html`<div class="card scrolls"><table class="records">
    <thead><tr>${columns.map((column) => html`<th scope="col">${column}</th>`)}</tr></thead>
    <tbody>${rows.map((row) => html`<tr>${cells(row)}</tr>`)}</tbody>
  </table></div>`;
}

export function copyable(label: string, value: string): Html {
  return html`<div class="copyable"><span class="label">${label}</span>
    <div><code>${value}</code><button type="button" data-copy aria-label="Copy: ${label}">${icon('copy')}<span aria-live="polite">Copy</span></button></div>
  </div>`;
}

export function folded(summary: string, content: Content, open = false): Html {
  return html`<details ${open && html`open`}><summary>${summary}</summary><div class="stack">${content}</div></details>`;
}
