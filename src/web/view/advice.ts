import type { SidecarError } from '../../lib/errors.ts';
import { UI } from '../urls.ts';
import { type Content, html } from './html.ts';

// Errors are written for operators, and reach the command line and the log as they are. Here they are put into the
// words of someone who only wants to share a file. The original stays within reach, under "Details".

const CONTACTS = html`<a href="${UI}/contacts">Contacts</a>`;
const SENT = html`<a href="${UI}/sent">Shared by me</a>`;
const TRY_LATER = 'Try again in a moment. If it goes on, tell the operator of this server.';
const CHECK_ADDRESS = 'Check how the address is spelt. If it is right, their server may be down: try again later.';
const THEIR_SERVER_DOWN = ['The other server does not answer.', CHECK_ADDRESS] as const;

/** For each error code, a plain message (undefined keeps the error's own) and what the user can do. */
const PLAIN = new Map<string, readonly [message: string | undefined, advice: Content]>([
  ['peer_unreachable', THEIR_SERVER_DOWN],
  ['peer_unavailable', ['The other server is not available just now.', 'Try again in a moment.']],
  ['peer_too_slow', ['The other server does not answer.', 'Try again in a moment.']],
  ['peer_not_ocm', ['No server that shares files was found at that address.', CHECK_ADDRESS]],
  ['peer_address_refused', ['This server may not connect to that address.', 'Check how it is spelt.']],
  ['peer_bad_reply', ['The other server gave an answer that makes no sense here.', TRY_LATER]],
  ['peer_denied', ['This server does not work with that one.', 'Ask the operator of this server to allow it.']],
  ['peer_declined', ['The other server does not allow that.', 'Ask the owner of the share.']],
  ['peer_refused', ['The other server refuses this.', 'Ask the person there whether it has ended or changed.']],
  ['code_refused', ['The other server no longer opens this share.', 'Ask its sender whether it has ended.']],
  ['peer_lacks_feature', ['Their server cannot take a share with these options.', 'Try it with fewer options.']],
  [
    'code_flow_required',
    ['Their server is too old for the security rules of this one.', 'Tell the operator of this server.'],
  ],
  ['not_connected', [undefined, html`Connect it in the <a href="${UI}/settings">Settings</a>.`]],
  ['invalid_address', ['That is not an address.', undefined]],
  [
    'invite_needed',
    [
      'Their server takes shares only from contacts.',
      html`Make an invite for them under ${CONTACTS}, or accept theirs there.`,
    ],
  ],
  ['invite_refused', ['Their server does not accept this invite.', 'It may have expired. Ask for a new one.']],
  ['invite_used', ['This invite has been used already.', undefined]],
  ['server_not_trusted', ['Their server does not trust this one.', 'Its operator must allow ours.']],
  [
    'share_refused',
    [
      'Their server did not take the share.',
      html`Check the address. If their server wants an invite first, make one under ${CONTACTS}.`,
    ],
  ],
  ['share_exists', [undefined, html`Change or revoke that share under ${SENT}.`]],
  ['expiry_fixed', [undefined, html`Revoke it under ${SENT}, then share it again with the later date.`]],
  ['no_such_share', ['There is no such share.', 'It may have ended, or the link may be somebody else’s.']],
  ['mfa_required', [undefined, 'Sign in with it, and try again.']],
  ['mfa_not_trusted', [undefined, 'Share it without that rule, or ask the operator to trust their server for it.']],
  ['store_unavailable', ['The file server is not available at the moment.', TRY_LATER]],
  ['no_home', [undefined, 'Ask the operator of this server to make one.']],
  ['store_full', [undefined, 'Delete what you no longer need, or ask the operator for more room.']],
  ['locked', [undefined, 'Somebody may have it open. Try again later.']],
]);

const JARGON = [
  /\b(HTTP|status|answered( with)?|answers|said):? [1-5]\d\d\b|\([1-5]\d\d\b|\b[45]\d\d(:| [A-Z][a-z])/,
  /\b(OCM|WebDAV|PROPFIND|MKCOL|PUT|JSON|XML|TLS|RFC|E[A-Z]{6,}|ETag|providerId|shareWith)\b/,
  /\b(discovery|token|signature|multistatus|replica|socket|peer)s?\b/i,
  // Matches a command, an option, a setting or one of our paths.
  /`|(^|\s)--[a-z]|\/ocm\//,
];

/**
 * Tells whether text is free of jargon. Quoted names and addresses are skipped, since users may put any word in them.
 */
export function isPlain(text: string): boolean {
  const ours = text.replace(/“[^”]*”|"[^"]*"|\S+@\S+|\b[\w-]+(\.[\w-]+)+(:\d+)?/g, '');
  return !JARGON.some((pattern) => pattern.test(ours));
}

interface PlainProblem {
  readonly message: string;
  readonly advice: Content;
  /** The error's original message, if it was replaced. */
  readonly detail?: string;
}

function specialAdvice({ code, details: { field, hint } }: SidecarError): string | undefined {
  if (field === 'viewOnly') return 'Untick “Without downloads”, or let them only view it, in the web app alone.';
  if (code === 'read_only' && field === 'write') return 'Let them only view it.';
  return code === 'share_not_open' && !hint ? 'If you still need it, ask its sender to share it again.' : undefined;
}

function fallback(status: number): string {
  if (status === 502 || status === 504) return 'The other server did not answer properly.';
  return status >= 500 ? 'That cannot be done just now.' : 'That cannot be done.';
}

export function inPlainWords(problem: SidecarError): PlainProblem {
  const { code, status, details } = problem;
  const [known, knownAdvice] = PLAIN.get(code) ?? [];
  const own = problem.message.replace(/(?<![.?!”])$/, '.');
  const message = known ?? (isPlain(own) ? own : fallback(status));
  const hint = details.hint && isPlain(details.hint) ? details.hint : undefined;
  const advice = specialAdvice(problem) ?? knownAdvice ?? hint ?? (status > 500 && TRY_LATER);
  return { message, advice, detail: message === own ? undefined : own };
}
