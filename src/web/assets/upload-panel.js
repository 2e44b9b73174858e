// The panel that shows uploads. It lies outside <main>, so it stays while the user goes to other pages.
import { keepUploads, takeKeptUploads } from './kept-uploads.js';
import { fetchPage, replacePart } from './navigation.js';
import { add, cancel, changes, checkSession, inState, retry, uploads } from './upload-queue.js';
import { droppedItems, pickedItems } from './upload-sources.js';

const RUNNING = ['checking', 'waiting', 'sending'];
const UNFINISHED = [...RUNNING, 'exists', 'failed'];
const MAX_NAMED = 5;
const DRAW_MS = 100;
const REFRESH_MS = 1500;

let panel;
const part = (name) => panel.querySelector(`[data-part="${name}"]`);
/** The folder that the page shows, if files may be added to it. */
const dropTarget = () => document.querySelector('[data-upload]');
const targetOf = ({ dataset }) => ({ ...dataset, folder: decodeURIComponent(dataset.folder) });
const nameOf = ({ path, file }) => path.join('/') || file.name;
const files = (amount) => `${amount.toLocaleString('en')} ${amount === 1 ? 'file' : 'files'}`;
const isSignedOut = ({ problem }) => ['signed_out', 'forged_request'].includes(problem.code);

export const hasUploads = () => inState(...UNFINISHED).length > 0;

/** Runs `work` soon after a call, and at most once in `ms`. */
function throttled(ms, work) {
  let isDue = false;
  return () => {
    if (isDue) return;
    isDue = true;
    setTimeout(() => {
      isDue = false;
      work();
    }, ms);
  };
}

async function refreshList() {
  const { href } = location;
  const fetched = document.querySelector('[data-listing]') && (await fetchPage(href));
  const [shown, fresh] = [document, fetched?.page].map((root) => root?.querySelector('[data-listing]'));
  if (shown && fresh && href === location.href) replacePart(shown, fresh);
}

/** Leaves a list alone if its text is the same, since a screen reader would read it out again. */
function showList(list, lines) {
  const shown = [
    ...lines.slice(0, MAX_NAMED),
    ...(lines.length > MAX_NAMED ? [`and ${lines.length - MAX_NAMED} more`] : []),
  ];
  if (list.textContent === shown.join('')) return;
  list.replaceChildren(...shown.map((textContent) => Object.assign(document.createElement('li'), { textContent })));
}

function showText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function drawProgress() {
  const counted = inState(...RUNNING, 'done').filter(({ file }) => file);
  const done = counted.filter(({ state }) => state === 'done');
  const isRunning = inState(...RUNNING).length > 0;
  // Each file counts one byte more than its size, so that empty files move the bar too.
  const bytes = (some, of = ({ file }) => file.size) => some.reduce((sum, upload) => sum + of(upload) + 1, 0);
  const sent = bytes(done) + bytes(inState('sending'), (upload) => upload.sent - 1);
  const percent = Math.floor((100 * sent) / (bytes(counted) || 1));
  showText(
    part('title'),
    isRunning ? 'Uploading' : done.length > 0 || !hasUploads() ? `Uploaded ${files(done.length)}` : 'Uploads',
  );
  part('running').hidden = !isRunning;
  part('close').hidden = hasUploads();
  part('progress').value = percent;
  showText(part('count'), `${done.length.toLocaleString('en')} of ${files(counted.length)} · ${percent}%`);
  showList(part('sending'), inState('sending').map(nameOf));
}

function drawQuestions() {
  const [taken, failed] = [inState('exists'), inState('failed')];
  const several = taken.length > 1;
  part('exists').hidden = taken.length === 0;
  showText(part('question'), several ? `${files(taken.length)} exist already:` : 'This file exists already:');
  showText(part('replace'), several ? 'Replace all' : 'Replace');
  showText(part('skip'), several ? 'Skip all' : 'Skip');
  showList(part('taken'), taken.map(nameOf));
  part('postponed').hidden = postponed === undefined;
  part('failed').hidden = failed.length === 0;
  part('sign-in').hidden = !failed.some(isSignedOut);
  showList(
    part('failures'),
    failed.map((upload) => `${nameOf(upload)}: ${upload.problem.message} ${upload.problem.hint ?? ''}`),
  );
}

/** Retries with a new form token, since signing in again in another tab has made the old one invalid. */
async function tryAgain() {
  const failed = inState('failed');
  for (const target of new Set(failed.filter(isSignedOut).map((upload) => upload.target))) {
    const fetched = await fetchPage(`${target.base}?${new URLSearchParams({ path: target.folder })}`);
    const csrf = fetched?.page.querySelector('[data-upload]')?.dataset.csrf;
    // The part after the dot names the token's user. If somebody else has signed in, they must not get these files.
    if (csrf && csrf.split('.')[1] === target.csrf.split('.')[1]) target.csrf = csrf;
  }
  retry(failed);
}

/** The link or form that the user chose after the web app's token had run out. */
let postponed;
let isLeaving = false;
const hasTokenEnded = (problem) => problem?.code === 'visit_ended';
const needsToken = () => postponed !== undefined || inState('failed').some(({ problem }) => hasTokenEnded(problem));

/** Leaves the page for a new token, but not while that would cut off a file or lose what is typed in a dialog. */
async function renewToken() {
  const isTyping = !postponed && document.querySelector('dialog[open]');
  if (!needsToken() || isLeaving || isTyping || inState(...RUNNING).length > 0) return;
  isLeaving = true;
  const unfinished = inState(...UNFINISHED);
  const plain = ({ path, file, overwrite, isUnreadable, target: { folder } }) => ({
    path,
    file,
    overwrite,
    isUnreadable,
    folder,
  });
  // If they cannot be kept, the failure stays on show, and a click on "Try again" leads here again.
  isLeaving = unfinished.length === 0 || (await keepUploads(unfinished[0].target.base, unfinished.map(plain)));
  if (!isLeaving) return;
  cancel(unfinished);
  if (postponed) postponed();
  else location.reload();
}

/** Runs `inPlace`, which keeps the uploads going. If the web app's token has run out, `leave` runs once they are safe. */
export async function besideUploads(inPlace, leave) {
  if (!hasTokenEnded(await checkSession(uploads.at(-1).target))) return inPlace();
  postponed = leave;
  changes.dispatchEvent(new Event('change'));
}

const ACTIONS = {
  cancel: () => cancel(inState(...RUNNING)),
  replace: () => retry(inState('exists'), { overwrite: true }),
  skip: () => cancel(inState('exists')),
  retry: tryAgain,
  'give-up': () => cancel(inState('failed')),
  close: () => panel.remove(),
};

function start(target, items) {
  if (items.length === 0) return;
  if (!hasUploads()) uploads.length = 0;
  if (!panel) {
    panel = dropTarget().querySelector('template').content.firstElementChild.cloneNode(true);
    panel.addEventListener('click', (event) => ACTIONS[event.target.closest('button')?.dataset.part]?.());
  }
  if (!panel.isConnected) document.body.append(panel);
  // On a file's page, only the first file is taken, and it replaces the one that is shown.
  add(target, 'replaces' in target ? [{ path: [], file: items[0].file }] : items);
}

const refreshSoon = throttled(REFRESH_MS, refreshList);
let shownDone = 0;

changes.addEventListener(
  'change',
  throttled(DRAW_MS, () => {
    drawProgress();
    drawQuestions();
    const [done, isIdle] = [inState('done').length, inState(...RUNNING).length === 0];
    if (done > 0 && done !== shownDone && !needsToken()) (isIdle ? refreshList : refreshSoon)();
    shownDone = done;
    renewToken();
  }),
);

// A dialog's `close` does not bubble.
document.addEventListener('close', renewToken, { capture: true });

document.addEventListener('click', ({ target }) => {
  const kind = target.closest('[data-choose]')?.dataset.choose;
  if (kind) dropTarget().querySelector(`[data-picker="${kind}"]`).click();
});

function takePicked() {
  for (const picker of document.querySelectorAll('[data-picker]')) {
    start(targetOf(dropTarget()), pickedItems(picker.files));
    picker.value = '';
  }
}

document.addEventListener('change', ({ target }) => target.matches('[data-picker]') && takePicked());

for (const type of ['dragover', 'dragleave', 'drop']) {
  document.addEventListener(type, async (event) => {
    if (!dropTarget() || !event.dataTransfer.types.includes('Files')) return;
    event.preventDefault();
    document.body.classList.toggle('dropping', type === 'dragover');
    if (type === 'drop') start(targetOf(dropTarget()), await droppedItems(event.dataTransfer));
  });
}

addEventListener('beforeunload', (event) => inState(...RUNNING).length > 0 && event.preventDefault());

// Files may have been chosen before this script ran.
takePicked();

const { base, csrf } = dropTarget()?.dataset ?? {};
if (base) {
  takeKeptUploads(base).then((kept) => {
    for (const folder of new Set(kept.map((upload) => upload.folder))) {
      start(
        { base, folder, csrf },
        kept.filter((upload) => upload.folder === folder),
      );
    }
  });
}
