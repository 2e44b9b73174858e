import { parseByteSize } from '../../lib/byte-size.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Contact } from '../../sharing/contacts/index.ts';
import type { Fields } from '../fields.ts';
import { choice, choices, field, hidden } from '../view/forms.ts';
import { type Content, html } from '../view/html.ts';

const MAX_ZONE_MINUTES = 15 * 60;

export function recipientField(value: string | undefined, contacts: readonly Contact[]): Content {
  const options = contacts.map(({ address, name }) => html`<option value="${address}">${name}</option>`);
  return [
    field({
      name: 'recipient',
      label: 'Share with',
      value,
      help: 'A contact, or an address like bob@cloud.example.org. Put commas between several.',
      attributes: html`list="contacts" autocomplete="off" autofocus`,
    }),
    html`<datalist id="contacts">${options}</datalist>`,
  ];
}

/** A contact's name may hold a comma itself, so text that is one whole name is not split. */
export function readRecipients({ recipient = '' }: Fields, contacts: readonly Contact[]): string[] {
  const whole = recipient.trim();
  if (contacts.some(({ name }) => name?.toLowerCase() === whole.toLowerCase())) return [whole];
  const parts = whole.split(/[,;\n]/).map((part) => part.trim());
  return parts.some(Boolean) ? parts.filter(Boolean) : [whole];
}

export function accessField(write: boolean): Content {
  return choices('They can', [
    choice({ name: 'access', value: 'view', label: 'View', help: 'and download', checked: !write }),
    choice({
      name: 'access',
      value: 'edit',
      label: 'Edit',
      help: 'and also upload, rename and delete',
      checked: write,
    }),
  ]);
}

export function reshareField(checked: boolean): Content {
  return choice({ name: 'reshare', label: 'They may share it with others', checked });
}

/** The page's script puts the user's time zone in the field `zone`. Without it, the day ends at midnight UTC. */
export function expiryField(label: string, value: string | undefined, help?: Content): Content {
  return [field({ name: 'expires', label, type: 'date', value, help, optional: true }), hidden('zone', '0')];
}

/** The last second of the chosen day. */
export function readExpiry({ expires, zone }: Fields): number | undefined {
  if (!expires) return undefined;
  const end = new Date(`${expires}T23:59:59Z`);
  const minutes = Number(zone ?? 0);
  // The date is checked by writing it back, because `Date` turns 31 February into a day in March.
  if (end.toJSON()?.slice(0, 10) !== expires || !Number.isInteger(minutes) || Math.abs(minutes) > MAX_ZONE_MINUTES) {
    throw new SidecarError(400, 'bad_expiry', 'The last day is not a date.', { hint: 'Write it like 2030-12-31.' });
  }
  return end.getTime() + minutes * 60_000;
}

export function quotaField(value: string | undefined, help: Content = 'Such as 500M or 10G.'): Content {
  return field({ name: 'quota', label: 'The most that they may add', value, help, optional: true });
}

/** Undefined for an empty field, and null for "none". */
export function readQuota({ quota = '' }: Fields): number | null | undefined {
  if (quota.trim() === '') return undefined;
  const bytes = /^none$/i.test(quota.trim()) ? null : parseByteSize(quota);
  if (bytes !== undefined) return bytes;
  throw new SidecarError(400, 'bad_quota', 'The limit is not a size.', { hint: 'Write it like 500M or 10G.' });
}
