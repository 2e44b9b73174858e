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
  dialog,
  empty,
  facts,
  folded,
  heading,
  type Item,
  itemList,
  problemNotice,
  reason,
  table,
} from '../view/components.ts';
import { count, formatBytes, formatDuration, time } from '../view/format.ts';
import { choice, choices, field, form, postButton, submitOrCancel } from '../view/forms.ts';
import { type Content, html } from '../view/html.ts';
import { stateLabel } from '../view/states.ts';
import { inWords, MY_FILES } from './files.ts';
import { INBOX, shareUrl } from './received-view.ts';

const COPIES = `${UI}/copies`;

const HOUR = 3600;
/** How often a mirror runs, by the value of its choice in the form. */
const SCHEDULES: Readonly<Record<string, { label: string; everySeconds?: number }>> = {
  manual: { label: 'Mirror it, when I ask' },
  hourly: { label: 'Mirror it every hour', everySeconds: HOUR },
  daily: { label: 'Mirror it every day', everySeconds: 24 * HOUR },
};
const PERIODS: Readonly<Record<number, string>> = { [HOUR]: 'hour', [24 * HOUR]: 'day' };

function schedule(job: CopyJob): Content {
  if (!job.mirror) return undefined;
  return facts(
    job.everySeconds ? `Mirror, every ${PERIODS[job.everySeconds] ?? formatDuration(job.everySeconds)}` : 'Mirror',
    job.delete && 'deletes what the sender removes',
    job.lastRunAt && html`last run ${time(job.lastRunAt)}`,
    job.nextRunAt && html`next run ${time(job.nextRunAt)}`,
    Boolean(job.failedRuns) && `${count(job.failedRuns ?? 0, 'run')} failed in a row`,
    Boolean(job.failedRuns) && job.lastSuccessAt && html`last whole ${time(job.lastSuccessAt)}`,
  );
}

function destinationOf({ kind, destination }: CopyJob): Content {
  if (kind === 'move-to' || kind === 'copy-to')
    return `${kind === 'move-to' ? 'Move' : 'Copy'} to ${inWords(destination)}`;
  return html`Into <a href="${browseUrl(MY_FILES, pathFromText(destination))}">${destination}</a>`;
}

function progress(job: CopyJob): Content {
  const numbers = facts(
    `${job.filesDone.toLocaleString('en')} of ${count(job.filesTotal, 'file')}${job.listed || hasEnded(job) ? '' : ' so far'}`,
    `${formatBytes(job.bytesDone)} of ${formatBytes(job.bytesTotal)}`,
    job.bytesPerSecond !== undefined && `${formatBytes(job.bytesPerSecond)}/s`,
    job.secondsLeft !== undefined && `${formatDuration(job.secondsLeft)} left`,
    job.filesFailed > 0 && job.state !== 'failed' && `${count(job.filesFailed, 'file')} failed`,
    job.filesKept > 0 && `${count(job.filesKept, 'file')} of yours kept`,
    job.filesDeleted > 0 && `${count(job.filesDeleted, 'file')} deleted`,
  );
  const text = html`${job.filesTotal + job.filesKept + job.filesDeleted > 0 && html`<p class="muted">${numbers}</p>`}${reason(job.reason)}`;
  if (hasEnded(job)) return text;
  const outlook = job.state === 'waiting' && html`<p class="muted">The copy goes on by itself.</p>`;
  const known = job.listed && job.bytesTotal > 0 && html`value="${job.bytesDone}" max="${job.bytesTotal}"`;
  return html`<div data-live="${job.id} ${job.state}"><progress aria-label="Copy of ${job.shareName}" ${known}></progress>${text}${outlook}</div>`;
}

function jobItem(job: CopyJob, csrf: string): Item {
  const { id, shareName: about } = job;
  return {
    symbol: 'copy',
    title: [about, ' ', stateLabel(job.state)],
    lines: [destinationOf(job), schedule(job)],
    below: progress(job),
    actions: [
      job.filesFailed > 0 &&
        html`<a class="button" href="${COPIES}/${id}">What failed<span class="unseen"> of ${about}</span></a>`,
      job.filesKept > 0 &&
        html`<a class="button" href="${COPIES}/${id}/kept">What was kept<span class="unseen"> of ${about}</span></a>`,
      job.mirror && hasEnded(job) && postButton(csrf, `${COPIES}/${id}/run`, 'Run now', { about }),
      (job.mirror ? job.state !== 'cancelled' : !hasEnded(job)) &&
        postButton(csrf, `${COPIES}/${id}/cancel`, job.mirror ? 'Stop mirroring' : 'Cancel', { about }),
    ],
  };
}

async function startPage(request: UserRequest, { sharing }: Services, problem?: SidecarError): Promise<Page> {
  const share = await sharing.inbox.open(request.identity, request.id);
  const { destination = share.folder, overwrite, repeat = 'once', delete: deletes } = request.form;
  const title = `Copy “${share.name}” to my files`;
  const fields = [
    field({
      name: 'destination',
      label: 'Where in my files',
      value: destination,
      help: 'A folder, which is made if it does not exist. A single file under its own name gets no folder.',
    }),
    choice({ name: 'overwrite', label: 'Replace files that are already there', checked: overwrite !== undefined }),
    folded(
      'Keep it up to date',
      choices('How often', [
        choice({ name: 'repeat', value: 'once', label: 'No, copy it once', checked: repeat === 'once' }),
        Object.entries(SCHEDULES).map(([value, { label }]) =>
          choice({ name: 'repeat', value, label, checked: repeat === value }),
        ),
        choice({
          name: 'delete',
          label: 'Let the mirror move what the sender removes to my trash',
          checked: deletes !== undefined,
        }),
      ]),
      repeat !== 'once',
    ),
    submitOrCancel('Copy', INBOX),
  ];
  const content = [problemNotice(problem), form(request.csrf, shareUrl(share, 'copy'), fields)];
  return { title, tab: 'inbox', content: dialog(title, content) };
}

async function notesPage(request: UserRequest, { copies }: Services, state: 'failed' | 'kept'): Promise<Page> {
  const job = await copies.progress(request.identity, request.id);
  const notes = await copies.notes(request.identity, job.id, [state], request.query.after);
  const total = state === 'failed' ? job.filesFailed : job.filesKept;
  const more = request.query.after ? notes.length > 0 : notes.length < total;
  const next = withQuery(`${COPIES}/${job.id}${state === 'kept' ? '/kept' : ''}`, { after: notes.at(-1)?.path });
  const title = `What was ${state === 'kept' ? 'kept beside' : 'not copied of'} “${job.shareName}”`;
  const rows = notes.map((note) => [note.path, reason(note.reason)]);
  const content = [
    heading(title, undefined, html`<a class="button" href="${COPIES}">All copies</a>`),
    rows.length > 0 ? table(['File', 'Why'], rows) : empty('check', 'No more files', 'That is the end of the list.'),
    more && html`<p><a class="button" href="${next}">Next</a></p>`,
  ];
  return { title, tab: 'inbox', content };
}

export function copyPages(pages: Router<UserRequest>, services: Services): void {
  const { copies } = services;

  pages.get('/inbox/:id/copy', async (request) => request.show(await startPage(request, services)));

  pages.post('/inbox/:id/copy', (request) => {
    const { destination = '', overwrite, repeat = '', delete: deletes } = request.form;
    const mirror = Object.hasOwn(SCHEDULES, repeat);
    const options = { overwrite: overwrite !== undefined, mirror, delete: deletes !== undefined };
    return request.submit(
      async () => {
        await copies.create(request.identity, {
          ...options,
          shareId: request.id,
          destination,
          everySeconds: SCHEDULES[repeat]?.everySeconds,
        });
        await request.redirect(COPIES);
      },
      (problem) => startPage(request, services, problem),
    );
  });

  pages.get('/copies', async (request) => {
    const items = (await copies.list(request.identity)).map((job) => jobItem(job, request.csrf));
    const advice = html`Under <a href="${INBOX}">Shared with me</a>, choose Copy to my files.`;
    const content = [
      heading('Copies', 'They run on the server, so you can close this page.'),
      items.length > 0 ? itemList(items) : empty('copy', 'No copies yet', advice),
    ];
    await request.show({ title: 'Copies', tab: 'inbox', content });
  });

  pages.get('/copies/:id', async (request) => request.show(await notesPage(request, services, 'failed')));
  pages.get('/copies/:id/kept', async (request) => request.show(await notesPage(request, services, 'kept')));

  pages.post('/copies/:id/run', async (request) => {
    await copies.run(request.identity, request.id);
    await request.redirect(COPIES);
  });

  pages.post('/copies/:id/cancel', async (request) => {
    await copies.cancel(request.identity, request.id);
    await request.redirect(COPIES, 'The copy has stopped. Files that were finished stay.');
  });
}
