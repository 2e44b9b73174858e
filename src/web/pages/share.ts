import type { Config } from '../../config/schema.ts';
import { pathFromText, pathToText, type SafePath, slicePath } from '../../dav/path.ts';
import { SidecarError } from '../../lib/errors.ts';
import { MAX_DESCRIPTION_LENGTH, type SentShare, SHARE_PROTOCOLS, type ShareProtocol } from '../../sharing/index.ts';
import { browseUrl } from '../browser/place.ts';
import type { Fields } from '../fields.ts';
import type { UserRequest } from '../guards.ts';
import type { Page } from '../request.ts';
import type { Router } from '../router.ts';
import type { Services } from '../services.ts';
import { UI, withQuery } from '../urls.ts';
import { dialog, folded, problemNotice } from '../view/components.ts';
import { choice, choices, field, form, submitOrCancel } from '../view/forms.ts';
import { type Content, html } from '../view/html.ts';
import { connectPage } from './connect.ts';
import { placeOfSpace } from './files.ts';
import {
  accessField,
  expiryField,
  quotaField,
  readExpiry,
  readQuota,
  readRecipients,
  recipientField,
  reshareField,
} from './share-fields.ts';

export const PROTOCOL_LABELS: Readonly<Record<ShareProtocol, string>> = {
  webdav: 'Shared folder or file',
  datatx: 'Offered for copying',
  webapp: 'Web app',
  ssh: 'SFTP',
};

const RARE_FIELDS = ['quota', 'description', 'group', 'reshare', 'requireMfa', 'viewOnly', 'datatx', 'webapp', 'ssh'];

function rareOptions(values: Fields, { datatx, webapp, sftp, peers }: Config): Content {
  const box = (name: string, label: string, help?: string): Content =>
    choice({ name, label, help, checked: values[name] !== undefined });
  const content = [
    field({ name: 'description', label: 'Message', value: values.description, optional: true }),
    choices('Rules', [
      box('group', 'The recipient is a group'),
      reshareField(values.reshare !== undefined),
      peers.trustMfa.length > 0 && box('requireMfa', 'They must sign in with a second factor'),
    ]),
    choices('How they reach it', [
      box('webdav', 'Among their own files', 'over WebDAV'),
      datatx.enabled && box('datatx', 'As a copy', 'that their server fetches'),
      webapp.enabled && box('webapp', 'In a web app', 'on this server'),
      webapp.enabled && box('viewOnly', 'Without downloads', 'if the web app is the only way in'),
      sftp && box('ssh', 'Over SFTP', 'with their SSH key'),
    ]),
    quotaField(values.quota),
  ];
  return folded('More options', content, !values.webdav || RARE_FIELDS.some((name) => values[name]));
}

async function sharePage(
  request: UserRequest,
  services: Services,
  path: SafePath,
  problem?: SidecarError,
  partly?: { readonly recipient: string; readonly notices: Content },
): Promise<Page> {
  const { space } = request.query;
  const here = withQuery(`${UI}/share`, { space, path: pathToText(path) });
  const connection = await services.users.connections.stateOf(request.identity.user);
  if (connection && connection !== 'connected') return connectPage(request, here);
  const values: Fields = request.hasInput ? request.form : { webdav: 'on' };
  const title = `Share “${path.at(-1) ?? space ?? 'My files'}”`;
  const fields = [
    recipientField(partly?.recipient ?? values.recipient, await services.sharing.contacts.list(request.identity.user)),
    accessField(values.access === 'edit'),
    expiryField('Last day of access', values.expires),
    rareOptions(values, services.settings.current),
    submitOrCancel('Share', browseUrl(placeOfSpace(space), slicePath(path, 0, -1))),
  ];
  const content = [partly?.notices ?? problemNotice(problem), form(request.csrf, here, fields)];
  return { title, tab: 'files', content: dialog(title, content) };
}

/** Words the outcome. A share that was made before the time `began` existed already. */
function outcomeOf(shares: readonly SentShare[], began: number, hasMessage: boolean): string {
  const name = `“${shares[0]?.location.path.at(-1) ?? shares[0]?.name}”`;
  const whom = (test: (share: SentShare) => boolean): string => {
    const addresses = shares.filter(test).map(({ shareWith }) => shareWith);
    return addresses.length > 2 ? `${addresses.length} recipients` : addresses.join(' and ');
  };
  const old = whom(({ createdAt }) => createdAt < began);
  const queued = whom(({ createdAt, state }) => createdAt >= began && state === 'queued');
  const sent = whom(({ createdAt, state }) => createdAt >= began && state !== 'queued');
  const sentences = [
    old && `${name} is already shared with ${old}${hasMessage ? ', so your message was not sent' : ''}.`,
    sent && `Shared ${name} with ${sent}.`,
    queued && `${name} will be sent to ${queued} as soon as their server answers.`,
  ];
  return sentences.filter(Boolean).join(' ');
}

async function share(request: UserRequest, services: Services, path: SafePath): Promise<void> {
  const { sharing } = services;
  const { form: values, identity } = request;
  const protocols = SHARE_PROTOCOLS.filter((protocol) => values[protocol] !== undefined);
  if (protocols.length === 0) {
    throw new SidecarError(400, 'no_protocol', 'They would have no way to reach it.', {
      hint: 'Tick at least one under “How they reach it”.',
    });
  }
  const description = values.description?.trim() || undefined;
  if (description && description.length > MAX_DESCRIPTION_LENGTH) {
    throw new SidecarError(400, 'bad_request', `The message is longer than ${MAX_DESCRIPTION_LENGTH} characters.`);
  }
  const wanted = {
    user: identity.user,
    space: request.query.space,
    path,
    write: values.access === 'edit',
    expiresAt: readExpiry(values),
    quota: readQuota(values) ?? undefined,
    description,
    group: values.group !== undefined,
    reshare: values.reshare !== undefined,
    requireMfa: values.requireMfa !== undefined,
    viewOnly: values.viewOnly !== undefined,
    protocols,
  };
  const began = Date.now();
  const recipients = readRecipients(values, await sharing.contacts.list(identity.user));
  const results = await sharing.sent.createMany(wanted, recipients);
  const shares = results.flatMap((each) => ('error' in each ? [] : [each]));
  const refused = results.flatMap((each) => ('error' in each ? [each] : []));
  const outcome = outcomeOf(shares, began, description !== undefined);
  if (refused.length === 0) return request.redirect(`${UI}/sent`, outcome);
  if (results.length === 1) throw refused[0]?.error;

  // Show the form again, with only the recipients that were refused.
  const page = await sharePage(request, services, path, undefined, {
    recipient: refused.map(({ shareWith }) => shareWith).join(', '),
    notices: [
      outcome && html`<p>${outcome}</p>`,
      refused.map(({ shareWith, error }) => [
        html`<p>Not shared with <bdi>${shareWith}</bdi>:</p>`,
        problemNotice(error),
      ]),
    ],
  });
  await request.show({ ...page, problem: refused[0]?.error });
}

export function sharePages(pages: Router<UserRequest>, services: Services): void {
  pages.get('/share', async (request) =>
    request.show(await sharePage(request, services, pathFromText(request.query.path ?? ''))),
  );

  pages.post('/share', (request) => {
    const path = pathFromText(request.query.path ?? '');
    return request.submit(
      () => share(request, services, path),
      (problem) => sharePage(request, services, path, problem),
    );
  });
}
