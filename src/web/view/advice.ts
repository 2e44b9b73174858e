import type { SidecarError } from '../../lib/errors.ts';
import { UI } from '../urls.ts';
import { type Content, html } from './html.ts';

const CONTACTS = html`<a href="${UI}/contacts">Contacts</a>`;
const SENT = html`<a href="${UI}/sent">Shared by me</a>`;

/** The hints of these errors name commands or settings, which mean nothing to the users of the pages. */
const ADVICE = new Map<string, Content>([
  ['invite_needed', html`Make an invite for them under ${CONTACTS}, or accept theirs there.`],
  ['share_refused', html`Check the address. If their server wants an invite first, make one under ${CONTACTS}.`],
  ['share_exists', html`Change or revoke that share under ${SENT}.`],
  ['expiry_fixed', html`Revoke it under ${SENT}, then share it again with the later date.`],
  ['no_such_share', 'It may have ended, or the link may be somebody else’s.'],
  ['mfa_required', 'Sign in with it, and try again.'],
  ['mfa_not_trusted', 'Share it without that rule, or ask the operator to trust their server for it.'],
]);

export function adviceOn({ code, details: { field, hint } }: SidecarError): Content {
  if (field === 'viewOnly') return 'Untick “Without downloads”, or let them only view it, in the web app alone.';
  if (code === 'read_only' && field === 'write') return 'Let them only view it.';
  if (code === 'share_not_open') return hint ?? 'If you still need it, ask its sender to share it again.';
  return ADVICE.get(code) ?? hint;
}
