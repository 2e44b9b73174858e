import { SidecarError } from '../../lib/errors.ts';
import type { SentShare } from '../../sharing/index.ts';
import type { Activity, Rollback, RollbackStep, Target } from '../../sharing/undo/index.ts';
import type { UserRequest } from '../guards.ts';
import type { Page } from '../request.ts';
import type { Router } from '../router.ts';
import type { Services } from '../services.ts';
import { withQuery } from '../urls.ts';
import { empty, folded, heading, reason, section, table, warning } from '../view/components.ts';
import { count, time } from '../view/format.ts';
import { form, hidden, submitOrCancel } from '../view/forms.ts';
import { type Content, html } from '../view/html.ts';
import { PAGE_SIZE, pageNumber, pager } from '../view/paging.ts';
import { SENT } from './sent-change.ts';

const HOUR_MS = 3600_000;
const AGES = { 'the last hour': 1, 'the last day': 24, 'the last week': 7 * 24 };
const DID = { read: 'Downloaded', wrote: 'Saved', made: 'Made the folder', removed: 'Deleted', moved: 'Moved' };
const STEPS = { restore: 'Bring back', remove: 'Move to the trash', move: 'Move back', leave: 'Leave alone' };

function planUrl({ id }: SentShare, to: Target): string {
  return withQuery(`${SENT}/${id}/rollback`, { to });
}

function readTarget(text: string | undefined): Target {
  if (text === 'undo') return text;
  if (/^\d{1,14}$/.test(text ?? '')) return Number(text);
  throw new SidecarError(400, 'bad_time', 'Choose how far to go back.');
}

function pathOf({ name }: SentShare, path: string): Content {
  return html`<bdi>${path === '/' ? name : path.slice(1)}</bdi>`;
}

function activityRow(share: SentShare, { at, action, path, from, count: downloads = 1 }: Activity): Content[] {
  const what = downloads > 1 ? [count(downloads, 'time'), ' from '] : from && [pathOf(share, from), ' to '];
  const undo = html`<a href="${planUrl(share, at)}">Roll back to before this</a>`;
  return [time(at), [DID[action], ' ', what, pathOf(share, path)], action !== 'read' && undo];
}

function stepTable(share: SentShare, steps: readonly RollbackStep[]): Content {
  const rows = steps
    .slice(0, PAGE_SIZE)
    .map(({ action, path, from, reason: why }) => [
      STEPS[action],
      [from && [pathOf(share, from), ' to '], pathOf(share, path), reason(why)],
    ]);
  return [
    table(['Step', 'File or folder'], rows),
    steps.length > PAGE_SIZE && html`<p class="muted">Only the first ${PAGE_SIZE} are shown.</p>`,
  ];
}

function lastRollback(share: SentShare, rollback: Rollback, steps: readonly RollbackStep[]): Content {
  const { state, stepsDone, stepsTotal, createdAt } = rollback;
  const progress = html`<div data-live="${createdAt} ${state}">
    <progress aria-label="Rollback" max="${stepsTotal}" value="${stepsDone}"></progress>
    <p class="muted">${stepsDone} of ${count(stepsTotal, 'step')}. ${state === 'waiting' && 'It waits, and goes on by itself.'}</p>
    ${reason(rollback.reason)}
  </div>`;
  const undo = html`<p><a class="button" href="${planUrl(share, 'undo')}">Undo this rollback</a></p>`;
  const content = state === 'done' ? [folded('What it did', stepTable(share, steps)), undo] : progress;
  return section(state === 'done' ? 'The last rollback' : 'Rolling back', html`Started ${time(createdAt)}.`, content);
}

async function activityPage(request: UserRequest, { undo }: Services, share: SentShare): Promise<Page> {
  const page = pageNumber(request.query.page);
  const rows = await undo.activity(share, PAGE_SIZE + 1, (page - 1) * PAGE_SIZE);
  const rollback = await undo.latest(share);
  const title = `Activity in “${share.name}”`;
  const ages = Object.entries(AGES).map(
    ([label, hours]) =>
      html`<a class="button" href="${planUrl(share, Date.now() - hours * HOUR_MS)}">Roll back ${label}</a>`,
  );
  const content = [
    heading(
      title,
      html`What <bdi>${share.shareWith}</bdi> has read and changed.`,
      rows.some(({ action }) => action !== 'read') && ages,
    ),
    rollback && lastRollback(share, rollback, await undo.steps(share, PAGE_SIZE + 1)),
    rows.length > 0
      ? table(
          ['When', 'What', 'Undo'],
          rows.slice(0, PAGE_SIZE).map((row) => activityRow(share, row)),
        )
      : empty('sent', 'Nothing yet', 'Downloads and changes appear here.'),
    pager({ page, pages: rows.length > PAGE_SIZE ? undefined : page }, `${SENT}/${share.id}/activity`),
  ];
  return { title, tab: 'sent', content };
}

function planPage(request: UserRequest, share: SentShare, to: Target, steps: readonly RollbackStep[]): Page {
  const back = `${SENT}/${share.id}/activity`;
  const title = to === 'undo' ? `Undo the last rollback of “${share.name}”?` : `Roll back “${share.name}”?`;
  const left = steps.filter(({ action }) => action === 'leave');
  const changes = steps.length - left.length;
  const scope =
    to !== 'undo' && html`This takes back what <bdi>${share.shareWith}</bdi> has changed since ${time(to)}. `;
  const content = [
    heading(title, [scope, 'Whatever it replaces goes to the trash, and you can undo it.']),
    to !== 'undo' &&
      share.write &&
      share.state === 'accepted' &&
      warning(
        html`They can still edit. If they may go on, <a href="${SENT}/${share.id}/change">take that right away</a> first.`,
      ),
    left.length > 0 && [html`<h2>Left alone: ${left.length}</h2>`, stepTable(share, left)],
    changes > 0
      ? [
          html`<h2>${count(changes, 'step')}</h2>`,
          stepTable(
            share,
            steps.filter(({ action }) => action !== 'leave'),
          ),
          form(request.csrf, `${SENT}/${share.id}/rollback`, [
            hidden('to', String(to)),
            submitOrCancel(to === 'undo' ? 'Undo' : 'Roll back', back),
          ]),
        ]
      : empty('check', 'There is nothing to take back', html`<a href="${back}">Back to the activity</a>`),
  ];
  return { title, tab: 'sent', content };
}

export function activityPages(pages: Router<UserRequest>, services: Services): void {
  const { sharing, undo } = services;
  const own = ({ id, identity }: UserRequest): Promise<SentShare> => sharing.sent.get(id, identity.user);

  pages.get('/sent/:id/activity', async (request) =>
    request.show(await activityPage(request, services, await own(request))),
  );
  pages.get('/sent/:id/rollback', async (request) => {
    const [share, to] = [await own(request), readTarget(request.query.to)];
    await request.show(planPage(request, share, to, await undo.plan(share, to)));
  });
  pages.post('/sent/:id/rollback', async (request) => {
    const share = await own(request);
    await undo.rollBack(share, readTarget(request.form.to), request.identity.user);
    await request.redirect(`${SENT}/${share.id}/activity`);
  });
}
