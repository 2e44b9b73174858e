import { type Content, type Html, html } from './html.ts';

export const CSRF_FIELD = 'csrf';

export function hidden(name: string, value: string | undefined): Content {
  return value !== undefined && html`<input type="hidden" name="${name}" value="${value}">`;
}

export function form(csrf: string, action: string, content: Content): Html {
  return html`<form class="stack" method="post" action="${action}">${hidden(CSRF_FIELD, csrf)}${content}</form>`;
}

export type ButtonKind = 'primary' | 'danger' | 'plain';

/** A form with a single button. `about` tells a screen reader which item the button acts on. */
export function postButton(
  csrf: string,
  action: string,
  label: string,
  options: { kind?: ButtonKind; about?: string } = {},
): Html {
  const about = options.about && html`<span class="unseen"> ${options.about}</span>`;
  return form(csrf, action, html`<button class="${options.kind ?? 'plain'}">${label}${about}</button>`);
}

export function dialogLink(href: string, label: Content, about?: string): Html {
  return html`<a class="button" href="${href}" data-dialog>${label}${about && html`<span class="unseen"> ${about}</span>`}</a>`;
}

/** A dialog's buttons. One that cannot be undone does not get the focus, or a second Enter would confirm it. */
export function submitOrCancel(label: string, cancel: string, kind: ButtonKind = 'primary'): Html {
  return html`<div class="actions closing">
    <button class="${kind}">${label}</button><a class="button" href="${cancel}" data-close ${kind === 'danger' && html`autofocus`}>Cancel</a>
  </div>`;
}

export interface Field {
  readonly name: string;
  readonly label: string;
  readonly value?: string;
  readonly type?: 'text' | 'password' | 'email' | 'date' | 'search' | 'lines';
  readonly help?: Content;
  readonly optional?: boolean;
  /** Needed only where two forms on a page have a field of one name. */
  readonly id?: string;
  readonly attributes?: Html;
}

export function field({ name, label, value, type = 'text', help, optional, id = name, attributes }: Field): Html {
  const shared = html`id="field-${id}" name="${name}" autocapitalize="none" spellcheck="false"
    ${!optional && html`required`} ${help && html`aria-describedby="help-${id}"`} ${attributes}`;
  return html`<div class="field">
    <label for="field-${id}">${label}${optional && html` <span class="muted">(optional)</span>`}</label>
    ${type === 'lines' ? html`<textarea rows="3" ${shared}>${value}</textarea>` : html`<input type="${type}" value="${value}" ${shared}>`}
    ${help && html`<p class="muted" id="help-${id}">${help}</p>`}
  </div>`;
}

export interface Choice {
  readonly name: string;
  readonly label: string;
  readonly checked: boolean;
  readonly help?: string;
  /** If set, the control is a radio button with this value. */
  readonly value?: string;
}

export function choice({ name, label, checked, help, value }: Choice): Html {
  return html`<label class="choice">
    <input type="${value ? 'radio' : 'checkbox'}" name="${name}" value="${value ?? 'on'}" ${checked && html`checked`}>
    <span>${label}${help && html`<span class="muted"> ${help}</span>`}</span>
  </label>`;
}

export function choices(legend: string, content: Content): Html {
  return html`<fieldset><legend>${legend}</legend>${content}</fieldset>`;
}
