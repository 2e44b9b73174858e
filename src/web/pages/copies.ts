import { type CopyJob, hasEnded } from '../../copies/index.ts';
import { pathFromText } from '../../dav/path.ts';
import type { SidecarError } from '../../lib/errors.ts';
import { browseUrl } from '../browser/place.ts';
import type { UserRequest } from '../guards.ts';
import type { Page } from '../request.ts';
import type { Router } from '../router.ts';
import type { Services } from '../services.ts';
import { UI, withQuery } from '../urls.ts';
import {
  badge,
  dialog,
  empty,
  facts,
  heading,
  type Item,
  itemList,
  problemNotice,
  type Tone,
  table,
} from '../view/components.ts';
import { count, formatBytes, formatDuration } from '../view/format.ts';
import { choice, field, form, postButton, submitOrCancel } from '../view/forms.ts';
import { type Content, html } from '../view/html.ts';
import { PAGE_SIZE } from '../view/paging.ts';
import { MY_FILES } from './files.ts';
import { INBOX, shareUrl } from './received-view.ts';

const COPIES = `${UI}/copies`;

const BADGES: Readonly<Record<CopyJob['state'], readonly [Tone, string]>> = {
  queued: ['plain', 'Queued'],
  running: ['good', 'Copying'],
  waiting: ['waiting', 'Waiting'],
  done: ['good', 'Done'],
  failed: ['bad', 'Failed'],
  cancelled: ['plain', 'Cancelled'],
};

function progress(job: CopyJob): Content {
  const numbers = facts(
    `${job.filesDone.toLocaleString('en')} of ${count(job.filesTotal, 'file')}${job.listed || hasEnded(job) ? '' : ' so far'}`,
    `${formatBytes(job.bytesDone)} of ${formatBytes(job.bytesTotal)}`,
    job.bytesPerSecond !== undefined && `${formatBytes(job.bytesPerSecond)}/s`,
    job.secondsLeft !== undefined && `${formatDuration(job.secondsLeft)} left`,
    job.filesFailed > 0 && job.state !== 'failed' && `${count(job.filesFailed, 'file')} failed`,
  );
  const text = html`${job.filesTotal > 0 && html`<p class="muted">${numbers}</p>`}${job.reason && html`<p>${job.reason}</p>`}`;
  if (hasEnded(job)) return text;
  const outlook = job.state === 'waiting' && html`<p class="muted">The copy goes on by itself.</p>`;
  const known = job.listed && job.bytesTotal > 0 && html`value="${job.bytesDone}" max="${job.bytesTotal}"`;
  return html`<div data-live="${job.id} ${job.state}"><progress aria-label="Copy of ${job.shareName}" ${known}></progress>${text}${outlook}</div>`;
}

function jobItem(job: CopyJob, csrf: string): Item {
  const { id, shareName: about, destination } = job;
  return {
    symbol: 'copy',
    title: [about, ' ', badge(...BADGES[job.state])],
    lines: [html`Into <a href="${browseUrl(MY_FILES, pathFromText(destination))}">${destination}</a>`],
    below: progress(job),
    actions: [
      job.filesFailed > 0 &&
        html`<a class="button" href="${COPIES}/${id}">What failed<span class="unseen"> of ${about}</span></a>`,
      !hasEnded(job) && postButton(csrf, `${COPIES}/${id}/cancel`, 'Cancel', { about }),
    ],
  };
}

async function startPage(request: UserRequest, { sharing }: Services, problem?: SidecarError): Promise<Page> {
  const share = await sharing.inbox.open(request.identity, request.id);
  const { destination = share.folder, overwrite } = request.form;
  const title = `Copy “${share.name}” to my files`;
  const fields = [
    field({
      name: 'destination',
      label: 'Into the folder',
      value: destination,
      help: 'It is made if it does not exist.',
    }),
    choice({ name: 'overwrite', label: 'Replace files that are already there', checked: overwrite !== undefined }),
    submitOrCancel('Copy', INBOX),
  ];
  const content = [problemNotice(problem), form(request.csrf, shareUrl(share, 'copy'), fields)];
  return { title, tab: 'inbox', content: dialog(title, content) };
}

export function copyPages(pages: Router<UserRequest>, services: Services): void {
  const { copies } = services;

  pages.get('/inbox/:id/copy', async (request) => request.show(await startPage(request, services)));

  pages.post('/inbox/:id/copy', (request) => {
    const { destination = '', overwrite } = request.form;
    return request.submit(
      async () => {
        await copies.create(request.identity, { shareId: request.id, destination, overwrite: overwrite !== undefined });
        await request.redirect(COPIES);
      },
      (problem) => startPage(request, services, problem),
    );
  });

  pages.get('/copies', async (request) => {
    const items = (await copies.list(request.identity)).slice(0, PAGE_SIZE).map((job) => jobItem(job, request.csrf));
    const advice = html`Under <a href="${INBOX}">Shared with me</a>, choose Copy to my files.`;
    const content = [
      heading('Copies', 'They run on the server, so you can close this page.'),
      items.length > 0 ? itemList(items) : empty('copy', 'No copies yet', advice),
    ];
    await request.show({ title: 'Copies', tab: 'inbox', content });
  });

  pages.get('/copies/:id', async (request) => {
    const job = await copies.progress(request.identity, request.id);
    const failures = await copies.failures(request.identity, job.id, request.query.after);
    const more = !request.query.after ? failures.length < job.filesFailed : failures.length > 0;
    const next = withQuery(`${COPIES}/${job.id}`, { after: failures.at(-1)?.path });
    const title = `What was not copied of “${job.shareName}”`;
    const content = [
      heading(title, undefined, html`<a class="button" href="${COPIES}">All copies</a>`),
      failures.length > 0
        ? table(
            ['File', 'Why'],
            failures.map(({ path, reason }) => [path, reason]),
          )
        : empty('check', 'No more failures', 'That is the end of the list.'),
      more && html`<p><a class="button" href="${next}">Next</a></p>`,
    ];
    await request.show({ title, tab: 'inbox', content });
  });

  pages.post('/copies/:id/cancel', async (request) => {
    await copies.cancel(request.identity, request.id);
    await request.redirect(COPIES, 'The copy has stopped. Files that were finished stay.');
  });
}
