// Fetching pages and showing them in place. Links load pages as usual, except while uploads run, which a load would end.

const PLACE_KEY = 'place';

/** Survives a page load. In a frame of another site, a browser may refuse storage altogether. */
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

/** Undefined where the browser had better go there itself. Unless `options` say otherwise, a redirect is such a case. */
export async function fetchPage(url, options) {
  const response = await fetch(url, { redirect: 'error', ...options }).catch(() => undefined);
  if (!response?.headers.get('content-type')?.startsWith('text/html')) return void response?.body?.cancel();
  const page = new DOMParser().parseFromString(await response.text(), 'text/html');
  localiseTimes(page);
  return { page, url: response.url, ok: response.ok };
}

/** What submitting the form with that button would request. */
export function requestOf(form, submitter) {
  const fields = new URLSearchParams(new FormData(form, submitter));
  // A field named "action" hides the property.
  const url = new URL(form.getAttribute('action'), location.href);
  if (form.method === 'post') return [url, { method: 'POST', body: fields }];
  url.search = fields;
  return [url];
}

/** Finds the same link or control in a part of the page that has been replaced. */
export function twinOf(element) {
  if (!element || element.isConnected) return element;
  const isSame = (other) =>
    ['href', 'value', 'aria-label'].every((name) => other.getAttribute(name) === element.getAttribute(name));
  return [...document.querySelectorAll(`main ${element.localName}`)].find(isSame);
}

/** Swaps one part of the page for its fresh self, and keeps the focus and the ticks in it. */
export function replacePart(shown, fresh) {
  const focused = document.activeElement;
  const ticked = new Set([...shown.querySelectorAll('[data-pick]:checked')].map(({ value }) => value));
  for (const box of fresh.querySelectorAll('[data-pick]')) box.checked = ticked.has(box.value);
  shown.replaceWith(fresh);
  if (!focused.isConnected) twinOf(focused)?.focus({ preventScroll: true });
  document.dispatchEvent(new Event('page-shown'));
}

/** Remembers how far the page is scrolled, for when a form leads back to it. */
export function rememberPlace(control) {
  const row = control?.closest('tr')?.id;
  tabStorage?.setItem(PLACE_KEY, JSON.stringify({ url: comparable(location.href), top: scrollY, row }));
}

/** Links spell one page in several ways, such as with or without `page=1`. */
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
