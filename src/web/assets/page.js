// The script of every page. Apart from uploads, the pages also work without it.
import {
  fetchPage,
  localiseTimes,
  navigate,
  rememberPlace,
  replacePart,
  requestOf,
  returnToPlace,
  twinOf,
} from './navigation.js';
import './selection.js';
import { besideUploads, hasUploads } from './upload-panel.js';

const LIVE_INTERVAL_MS = 1000;
const BUSY_MS = 15_000;

/** The control that opened the dialog, which gets the focus back. */
let opener;

/** Fetches a page and shows it as a dialog. Returns false if the page holds no dialog. */
async function openDialog(url, options) {
  const fetched = await fetchPage(url, options);
  const content = fetched?.ok && fetched.page.querySelector('.dialog');
  if (!content) return false;
  document.querySelector('dialog')?.remove();
  const dialog = document.createElement('dialog');
  dialog.setAttribute('aria-labelledby', 'dialog-title');
  dialog.append(content);
  dialog.addEventListener('close', () => {
    dialog.remove();
    twinOf(opener)?.focus({ preventScroll: true });
  });
  document.body.append(dialog);
  dialog.showModal();
  return true;
}

async function copy(button) {
  const code = button.previousElementSibling;
  const label = button.querySelector('span');
  try {
    await navigator.clipboard.writeText(code.textContent);
    label.textContent = 'Copied';
  } catch {
    // Over plain HTTP there is no clipboard to write to.
    getSelection().selectAllChildren(code);
    label.textContent = document.execCommand('copy') ? 'Copied' : 'Selected';
  }
  setTimeout(() => label.replaceChildren('Copy'), 2000);
}

/** Refreshes only the `data-live` parts, to keep the focus. If a part has come or gone, all of <main> is refreshed. */
async function followProgress() {
  const { href } = location;
  const fetched = !document.hidden && document.querySelector('[data-live]') && (await fetchPage(href));
  if (fetched?.ok && href === location.href) {
    const [shown, fresh] = [document, fetched.page].map((root) => [...root.querySelectorAll('[data-live]')]);
    const keys = (parts) => parts.map((part) => part.dataset.live).join();
    if (keys(shown) === keys(fresh)) for (const [index, part] of shown.entries()) replacePart(part, fresh[index]);
    else replacePart(document.querySelector('main'), fetched.page.querySelector('main'));
  }
  setTimeout(followProgress, LIVE_INTERVAL_MS);
}

/** Returns the window in which a download opens. In this one, the browser would warn that it ends the uploads. */
function downloadTarget() {
  if (!hasUploads()) return '_self';
  if (self === top) return '_blank';
  // A new tab would not have the cookies of a frame of another site.
  const frame = Object.assign(document.createElement('iframe'), { name: `download-${window.length}`, hidden: true });
  return document.body.appendChild(frame).name;
}

async function followLink(event, link) {
  if ('dialog' in link.dataset) {
    event.preventDefault();
    opener = link;
    rememberPlace(link);
    if (await openDialog(link.href)) return;
    if (!hasUploads()) return location.assign(link.href);
  }
  if (!hasUploads() || link.target || link.hash || link.origin !== location.origin) return;
  event.preventDefault();
  besideUploads(
    () => ('download' in link.dataset ? open(link.href, downloadTarget()) : navigate(link.href)),
    () => location.assign(link.href),
  );
}

document.addEventListener('click', (event) => {
  const control = event.target.closest('a[href], [data-copy]');
  if (!control || event.ctrlKey || event.metaKey || event.shiftKey) return;
  if ('copy' in control.dataset) return copy(control);
  if (!control.matches('dialog [data-close]')) return followLink(event, control);
  event.preventDefault();
  control.closest('dialog').close();
});

/** Blocks a second click while a slow form is being sent, which would repeat it and lose the first answer. */
function markBusy(form) {
  form.ariaBusy = 'true';
  const release = () => form.removeAttribute('aria-busy');
  setTimeout(release, BUSY_MS);
  addEventListener('pagehide', release, { once: true });
}

/** Shows a form's next step as a dialog. If the reply is no dialog, the form is sent the usual way. */
async function submitToDialog(form, button) {
  if (await openDialog(...requestOf(form, button))) return;
  delete button.dataset.dialog;
  form.requestSubmit(button);
}

function submitAgain(form, button) {
  form.removeAttribute('aria-busy');
  if (form.isConnected) form.requestSubmit(button);
  else location.reload();
}

document.addEventListener('submit', (event) => {
  const { target: form, submitter: button } = event;
  const { zone, expires } = form.elements;
  // "Until 5 March" means the end of that day where the user is.
  if (zone && expires?.value) zone.value = new Date(`${expires.value}T23:59`).getTimezoneOffset();
  if (button?.matches('[data-download]')) return button.setAttribute('formtarget', downloadTarget());
  if (form.ariaBusy) return event.preventDefault();
  if (!form.closest('.dialog')) {
    opener = button;
    rememberPlace(button);
  }
  if (button?.matches('[data-dialog]')) {
    event.preventDefault();
    return submitToDialog(form, button);
  }
  if (form.method === 'post') markBusy(form);
  if (!hasUploads()) return;
  event.preventDefault();
  const request = requestOf(form, button);
  besideUploads(
    () => navigate(...request),
    () => submitAgain(form, button),
  );
});

// If this page is the reply to a form, change its address, so that a reload does not send the form again.
if (document.body.dataset.reloadUrl) history.replaceState(null, '', document.body.dataset.reloadUrl);

localiseTimes(document);
returnToPlace();
document.querySelector('[role=alert]')?.scrollIntoView({ block: 'nearest' });
setTimeout(followProgress, LIVE_INTERVAL_MS);
document.querySelector('form[data-submit]')?.submit();
