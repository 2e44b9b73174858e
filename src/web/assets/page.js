// Conveniences. Apart from uploads, every page also works without its script.
const LIVE_INTERVAL_MS = 1000;
const BUSY_MS = 15_000;

function localiseTimes(root) {
  const today = new Date().toDateString();
  for (const element of root.querySelectorAll('time')) {
    const date = new Date(element.dateTime);
    const dateStyle = date.toDateString() === today ? undefined : 'medium';
    element.textContent = date.toLocaleString(undefined, { dateStyle, timeStyle: 'short' });
    element.title = date.toLocaleString(undefined, { dateStyle: 'full', timeStyle: 'long' });
  }
}

/** The page at `url`, or undefined where the browser had better go there itself, as when the sign-in has ended. */
async function fetchPage(url) {
  const response = await fetch(url, { redirect: 'error' }).catch(() => undefined);
  if (!response?.ok) return undefined;
  const page = new DOMParser().parseFromString(await response.text(), 'text/html');
  localiseTimes(page);
  return page;
}

async function openDialog(link) {
  const content = (await fetchPage(link.href))?.querySelector('.dialog');
  if (!content) return location.assign(link.href);
  document.querySelector('dialog')?.remove();
  const dialog = document.createElement('dialog');
  dialog.setAttribute('aria-labelledby', 'dialog-title');
  dialog.append(content);
  dialog.addEventListener('close', () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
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

/** Refreshes the marked parts alone, so that the focus stays put. When one ends or begins, the page loads afresh. */
async function followProgress() {
  const page = document.hidden ? undefined : await fetchPage(location.href);
  if (page) {
    const [shown, fresh] = [document, page].map((root) => [...root.querySelectorAll('[data-live]')]);
    const keys = (parts) => parts.map((part) => part.dataset.live).join();
    if (keys(shown) !== keys(fresh)) return location.reload();
    for (const [index, part] of shown.entries()) part.replaceWith(fresh[index]);
  }
  setTimeout(followProgress, LIVE_INTERVAL_MS);
}

document.addEventListener('click', (event) => {
  const control = event.target.closest('[data-dialog], dialog [data-close], [data-copy]');
  if (!control || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  if ('dialog' in control.dataset) openDialog(control);
  else if ('copy' in control.dataset) copy(control);
  else control.closest('dialog').close();
});

// "Until 5 March" means the end of that day where the user is.
document.addEventListener('submit', ({ target: { elements } }) => {
  if (elements.zone && elements.expires?.value) {
    elements.zone.value = new Date(`${elements.expires.value}T23:59`).getTimezoneOffset();
  }
});

// Sharing waits for the other server. A second click meanwhile would send the form again, and lose the first answer.
document.addEventListener('submit', (event) => {
  const form = event.target;
  if (form.method !== 'post') return;
  if (form.ariaBusy) return event.preventDefault();
  form.ariaBusy = 'true';
  const release = () => form.removeAttribute('aria-busy');
  setTimeout(release, BUSY_MS);
  addEventListener('pagehide', release, { once: true });
});

// This page answers a form. Without this, a reload would send the form again.
if (document.body.dataset.reloadUrl) history.replaceState(null, '', document.body.dataset.reloadUrl);

localiseTimes(document);
document.querySelector('[role=alert]')?.scrollIntoView({ block: 'nearest' });
if (document.querySelector('[data-live]')) setTimeout(followProgress, LIVE_INTERVAL_MS);
document.querySelector('form[data-submit]')?.submit();
