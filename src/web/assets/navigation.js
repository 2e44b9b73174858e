// Fetches pages and shows them in place. This is used while uploads run, because loading a page would end them.

const PLACE_KEY = 'place';

/** `sessionStorage`, or undefined where the browser refuses it, as it may in a frame of another site. */
export const tabStorage = (() => {
  try {
    return sessionStorage;
  } catch {
    return undefined;
  }
})();

export function localiseTimes(root) {
  const today = new Date().toDateString();
  for (const element of root.querySelectorAll('time')) {
    const date = new Date(element.dateTime);
    const dateStyle = date.toDateString() === today ? undefined : 'medium';
    element.textContent = date.toLocaleString(undefined, { dateStyle, timeStyle: 'short' });
    element.title = date.toLocaleString(undefined, { dateStyle: 'full', timeStyle: 'long' });
  }
}

/**
 * Returns undefined if the reply is no HTML page, or by default a redirect. The caller then loads the URL the usual
 * way.
 */
export async function fetchPage(url, options) {
  const response = await fetch(url, { redirect: 'error', ...options }).catch(() => undefined);
  if (!response?.headers.get('content-type')?.startsWith('text/html')) return void response?.body?.cancel();
  const page = new DOMParser().parseFromString(await response.text(), 'text/html');
  localiseTimes(page);
  return { page, url: response.url, ok: response.ok };
}

/** Returns the arguments for `fetch` that submit the form with that button. */
export function requestOf(form, submitter) {
  const fields = new URLSearchParams(new FormData(form, submitter));
  // `form.action` cannot be used, because a field named "action" takes its place.
  const url = new URL(form.getAttribute('action'), location.href);
  if (form.method === 'post') return [url, { method: 'POST', body: fields }];
  url.search = fields;
  return [url];
}

/** Given a link or control that has been replaced, finds its counterpart in the new page. */
export function twinOf(element) {
  if (!element || element.isConnected) return element;
  const isSame = (other) =>
    ['href', 'value', 'aria-label'].every((name) => other.getAttribute(name) === element.getAttribute(name));
  return [...document.querySelectorAll(`main ${element.localName}`)].find(isSame);
}

/** Replaces one part of the page with a newly fetched one, and keeps the focus and the ticked boxes. */
export function replacePart(shown, fresh) {
  const focused = document.activeElement;
  const ticked = new Set([...shown.querySelectorAll('[data-pick]:checked')].map(({ value }) => value));
  for (const box of fresh.querySelectorAll('[data-pick]')) box.checked = ticked.has(box.value);
  shown.replaceWith(fresh);
  if (!focused.isConnected) twinOf(focused)?.focus({ preventScroll: true });
  document.dispatchEvent(new Event('page-shown'));
}

/** Saves the scroll position, so that it can be restored when a form leads back to this page. */
export function rememberPlace(control) {
  const row = control?.closest('tr')?.id;
  tabStorage?.setItem(PLACE_KEY, JSON.stringify({ url: comparable(location.href), top: scrollY, row }));
}

/** Normalises a URL, since links name one page in several ways, such as with or without `page=1`. */
function comparable(href) {
  const { pathname, searchParams } = new URL(href);
  const defaults = ['path=/', 'page=1', 'sort=name', 'search='];
  const pairs = [...searchParams].map((pair) => pair.join('=')).filter((pair) => !defaults.includes(pair));
  return [pathname, ...pairs.sort()].join('&');
}

export function returnToPlace() {
  const { url, top, row } = JSON.parse(tabStorage?.getItem(PLACE_KEY) ?? '{}');
  if (url !== comparable(location.href) || !document.querySelector('main > [role=status]')) return;
  tabStorage.removeItem(PLACE_KEY);
  scrollTo({ top });
  document.getElementById(row)?.querySelector('a')?.focus({ preventScroll: true });
}

let latestNavigation;

/** Shows another page without unloading this one. */
export async function navigate(url, options, { isHistory = false } = {}) {
  latestNavigation = Symbol();
  const thisNavigation = latestNavigation;
  const fetched = await fetchPage(url, { redirect: 'follow', ...options });
  if (thisNavigation !== latestNavigation) return;
  // A page that opens a web app needs a security policy of its own.
  if (!fetched || fetched.page.querySelector('form[data-submit]')) {
    return options?.method === 'POST' ? location.reload() : location.assign(url);
  }
  const { page } = fetched;
  document.querySelector('dialog')?.remove();
  if (!isHistory) history.pushState(null, '', page.body.dataset.reloadUrl ?? fetched.url);
  document.title = page.title;
  for (const part of ['body > header', 'main']) document.querySelector(part).replaceWith(page.querySelector(part));
  scrollTo({ top: 0 });
  (document.querySelector('[autofocus]') ?? document.querySelector('main')).focus({ preventScroll: true });
  returnToPlace();
  document.dispatchEvent(new Event('page-shown'));
}

addEventListener('popstate', () => {
  if (latestNavigation && !location.hash) navigate(location.href, undefined, { isHistory: true });
});
