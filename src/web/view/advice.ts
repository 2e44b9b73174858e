import type { SidecarError } from '../../errors.ts';
import { UI } from '../urls.ts';
import { type Content, html } from './html.ts';

const CONTACTS = html`<a href="${UI}/contacts">Contacts</a>`;
const SENT = html`<a href="${UI}/sent">Shared by me</a>`;

/** The hints of these errors name commands, which the users of the pages cannot run. */
const ADVICE = new Map<string, Content>([
  ['invite_needed', html`Make an invite for them under ${CONTACTS}, or accept theirs there.`],
  ['share_refused', html`Check the address. If their server wants an invite first, make one under ${CONTACTS}.`],
  ['share_exists', html`Change or revoke that share under ${SENT}.`],
  ['expiry_fixed', html`Revoke it under ${SENT}, then share it again with the later date.`],
  ['no_such_share', 'It may have ended, or the link may be somebody else’s.'],
]);

export function adviceOn({ code, details }: SidecarError): Content {
  return ADVICE.get(code) ?? details.hint;
}
