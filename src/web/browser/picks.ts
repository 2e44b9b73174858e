import type { SafePath } from '../../dav/path.ts';
import type { Fields } from '../fields.ts';
import type { PageRequest } from '../request.ts';
import { form, hidden } from '../view/forms.ts';
import { type Content, type Html, html } from '../view/html.ts';
import { actionUrl, type Place, viewOf } from './place.ts';

// The entries of a folder that the user has ticked travel as the fields `pick.0`, `pick.1` and so on. Their names are
// encoded, because the pages replace some characters that a name may hold.

/** Room for a whole page of ticked entries, each with an encoded name of 255 bytes. */
export const MAX_SELECTION_BYTES = 256 * 1024;

const encode = (name: string): string => Buffer.from(name).toString('base64url');

export function pickedNames(fields: Fields): string[] {
  const picks = Object.entries(fields).filter(([name]) => name.startsWith('pick.'));
  return [...new Set(picks.map(([, value = '']) => Buffer.from(value, 'base64url').toString()))];
}

export function pickBox(index: number, name: string, checked: boolean): Html {
  return html`<input type="checkbox" name="pick.${index}" value="${encode(name)}" aria-label="Select ${name}" data-pick ${checked && html`checked`}>`;
}

/** The form of a later step, which carries the selection and the chosen action along. */
export function selectionForm(request: PageRequest, place: Place, folder: SafePath, content: Content): Html {
  const picks = pickedNames(request.form).map((name, index) => hidden(`pick.${index}`, encode(name)));
  const action = actionUrl(place, 'selection', folder, viewOf(request));
  return form(request.csrf, action, [picks, hidden('do', request.form.do), content]);
}
