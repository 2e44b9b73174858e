import { type AcmeState, issuedUntil, readAcme } from '../../db/acme.ts';
import type { MailStatus } from '../../db/mails.ts';
import { messageOf, SidecarError } from '../../lib/errors.ts';
import type { PeerStatus } from '../../peers/index.ts';
import type { SentShare, WaitingMessage } from '../../sharing/index.ts';
import type { UserRequest } from '../guards.ts';
import type { Router } from '../router.ts';
import type { Services } from '../services.ts';
import { UI } from '../urls.ts';
import { badge, empty, heading, reason, section, table } from '../view/components.ts';
import { count, formatDuration, time } from '../view/format.ts';
import { dialogLink, postButton } from '../view/forms.ts';
import { type Content, html } from '../view/html.ts';
import { PAGE_SIZE, paged, pageNumber, pager } from '../view/paging.ts';
import { revokePage } from './sent.ts';
import { isLive, stateBadge, stateInWords } from './sent-state.ts';

const ADMIN = `${UI}/admin`;
const SECTIONS = { '': 'Health', '/peers': 'Peers', '/outbox': 'Outbox', '/shares': 'Shares' } as const;

function mailState({ waiting, givenUp, lastError }: MailStatus): Content {
  if (lastError === undefined) return html`<p>${badge('good', 'Up')} No mail has failed.</p>`;
  return html`<p>${badge('bad', 'Failing')} ${count(waiting, 'mail')} to try again, ${givenUp} given up this week.</p>
    <p class="muted">${lastError}</p>`;
}

function certificateState(state: AcmeState | undefined): Content {
  const until = issuedUntil(state);
  const validity = until === undefined ? 'None has been issued yet.' : html`It expires ${time(until)}.`;
  if (state?.lastError === undefined) return html`<p>${badge('good', 'Automatic')} ${validity}</p>`;
  return html`<p>${badge('bad', 'Renewal fails')} ${validity}</p><p class="muted">${state.lastError}</p>`;
}

async function health({ settings, masterKey, store, folderEtags, db, sharing, mail }: Services): Promise<Content> {
  const started = performance.now();
  const trouble = await store.ping().then(
    () => undefined,
    (error) => (error instanceof SidecarError && error.details.detail) || messageOf(error),
  );
  const milliseconds = Math.round(performance.now() - started);
  const { depth, oldestAgeSeconds } = await sharing.outbox.stats();
  const storeState = trouble
    ? html`<p>${badge('bad', 'Down')} ${trouble}</p><p class="muted">Run <code>ocm-sidecar doctor</code> to find the cause.</p>`
    : html`<p>${badge('good', 'Up')} It answered in ${milliseconds} ms.</p>
      <p class="muted">The search for changes made directly on it is ${formatDuration(await folderEtags.lagSeconds())} behind.</p>`;
  const outboxState =
    depth === 0
      ? html`<p>${badge('good', 'Empty')} Every message has been delivered.</p>`
      : html`<p>${badge('waiting', 'Waiting')} ${count(depth, 'message')}, the oldest for ${formatDuration(oldestAgeSeconds)}.</p>`;
  return html`<div class="columns">
    ${section('Store', undefined, storeState)}${section('Outbox', undefined, outboxState)}
    ${section('Database', undefined, html`<p>${badge('good', 'Up')} ${db.kind === 'sqlite' ? 'SQLite' : 'PostgreSQL'}</p>`)}
    ${settings.current.tls?.acme && section('Certificate', undefined, certificateState(await readAcme(db.sql, masterKey)))}
    ${mail.enabled && section('Mail', undefined, mailState(await mail.status()))}
  </div>`;
}

function peerRow(peer: PeerStatus, allowed: boolean): Content[] {
  return [
    [peer.host, ' ', !allowed && badge('bad', 'Denied'), peer.unreachableSince && badge('waiting', 'Unreachable')],
    peer.dialect ?? 'Not known',
    peer.mustSign ? 'Required' : 'Not required',
    peer.lastContactAt ? time(peer.lastContactAt) : 'Never',
    peer.lastError ? [peer.lastErrorAt && [time(peer.lastErrorAt), ': '], peer.lastError] : 'None',
  ];
}

function messageRow({ peer, kind, user, attempts, nextAttemptAt, lastError }: WaitingMessage): Content[] {
  return [peer, [kind, user && ` from ${user}`], attempts, time(nextAttemptAt), lastError ?? 'None'];
}

function shareRow(share: SentShare): Content[] {
  return [
    share.user,
    share.path,
    [share.shareWith, html`<p class="muted">${share.write ? 'Can edit' : 'Can view'}</p>`],
    [
      stateBadge(share),
      share.state !== 'sent' && html`<p class="muted">${stateInWords(share)}</p>`,
      share.state === 'failed' && reason(share.reason),
    ],
    share.lastUsedAt ? time(share.lastUsedAt) : 'Never',
    isLive(share) ? dialogLink(`${ADMIN}/shares/${share.id}/revoke`, 'Revoke', share.path) : 'None',
  ];
}

export function adminPages(pages: Router<UserRequest>, services: Services): void {
  const { peers, sharing } = services;

  function page(path: keyof typeof SECTIONS, contentOf: (request: UserRequest) => Promise<Content>): void {
    const links = Object.entries(SECTIONS).map(
      ([to, label]) => html`<a href="${ADMIN}${to}" ${to === path && html`aria-current="page"`}>${label}</a>`,
    );
    pages.get(path, async (request) => {
      const content = [
        heading('Server'),
        html`<nav class="tabs" aria-label="Server">${links}</nav>`,
        await contentOf(request),
      ];
      await request.show({ title: SECTIONS[path], tab: 'admin', content });
    });
  }

  function record({ identity }: UserRequest, operation: string, target: object = {}): void {
    services.audit('admin.acted', { admin: identity.user, operation, target });
  }

  page('', () => health(services));

  page('/peers', async ({ query }) => {
    const known = paged(await peers.list(), query.page);
    if (known.items.length === 0)
      return empty('server', 'No peers yet', 'A server appears here after the first share or invite.');
    const rows = known.items.map((peer) => peerRow(peer, peers.policy.allows(peer.host)));
    return [
      table(['Peer', 'Dialect', 'Signatures', 'Last contact', 'Last error'], rows),
      pager(known, `${ADMIN}/peers`),
    ];
  });

  page('/outbox', async ({ query, csrf }) => {
    const waiting = paged(await sharing.outbox.list({}), query.page);
    if (waiting.items.length === 0)
      return empty('check', 'Nothing is waiting', 'Messages stay here while their peer is down.');
    return [
      html`<div class="actions">${postButton(csrf, `${ADMIN}/outbox/retry`, 'Try them all now')}</div>`,
      table(['Peer', 'Message', 'Attempts', 'Next attempt', 'Last error'], waiting.items.map(messageRow)),
      pager(waiting, `${ADMIN}/outbox`),
    ];
  });

  page('/shares', async ({ query }) => {
    const page = pageNumber(query.page);
    // Fetching one row more than is shown tells whether there is a next page, without counting all rows.
    const shares = await sharing.sent.list({ limit: PAGE_SIZE + 1, offset: (page - 1) * PAGE_SIZE });
    if (shares.length === 0) return empty('sent', 'No shares', 'What your users share appears here.');
    return [
      table(['Owner', 'Path', 'Shared with', 'State', 'Last used', 'Action'], shares.slice(0, PAGE_SIZE).map(shareRow)),
      pager({ page, pages: shares.length > PAGE_SIZE ? undefined : page }, `${ADMIN}/shares`),
    ];
  });

  pages.post('/outbox/retry', async (request) => {
    const left = await sharing.outbox.retry({});
    record(request, 'retryOutbox');
    await request.redirect(`${ADMIN}/outbox`, `Tried again. ${count(left.length, 'message')} left.`);
  });

  pages.get('/shares/:id/revoke', async (request) =>
    request.show(revokePage(request, await sharing.sent.get(request.id, undefined), `${ADMIN}/shares`)),
  );

  pages.post('/shares/:id/revoke', async (request) => {
    const { name, shareWith } = await sharing.sent.revoke(request.id, undefined);
    record(request, 'revokeShare', { id: request.id });
    await request.redirect(`${ADMIN}/shares`, `“${name}” is no longer shared with ${shareWith}.`);
  });
}
