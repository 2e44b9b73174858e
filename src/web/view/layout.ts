import type { Alert } from '../../users/alerts.ts';
import { assetUrl } from '../assets.ts';
import { ALERTS, UI } from '../urls.ts';
import { warning } from './components.ts';
import { postButton } from './forms.ts';
import { type Content, type Html, html } from './html.ts';
import { type IconName, icon } from './icons.ts';

const TABS = {
  files: { label: 'My files', symbol: 'folder' },
  sent: { label: 'Shared by me', symbol: 'sent' },
  inbox: { label: 'Shared with me', symbol: 'inbox' },
  contacts: { label: 'Contacts', symbol: 'person' },
  settings: { label: 'Settings', symbol: 'settings' },
  admin: { label: 'Server', symbol: 'server' },
} as const satisfies Record<string, { label: string; symbol: IconName }>;

export type Tab = keyof typeof TABS | 'alerts';

export interface Account {
  readonly name: string;
  readonly admin: boolean;
  /** The number of received shares that wait for an answer. */
  readonly pending: number;
  readonly alerts: readonly Alert[];
  /** False where a front proxy would sign the user straight in again. */
  readonly canSignOut: boolean;
}

export interface Frame {
  readonly title: string;
  readonly site: string;
  readonly csrf: string;
  /** Absent on the public pages and in the web app, which have no menu. */
  readonly account?: Account;
  readonly tab?: Tab;
  /** A message that reports the outcome of the form which led to this page. */
  readonly notice?: string;
  /** The page's form was sent after its session had ended, and has been filled in again. */
  readonly wasKept?: boolean;
  /** For the reply to a form: the address that a reload should fetch, instead of sending the form again. */
  readonly reloadUrl?: string;
}

function menu(account: Account, current: Tab | undefined): Html {
  const links = Object.entries(TABS)
    .filter(([tab]) => tab !== 'admin' || account.admin)
    .map(([tab, { label, symbol }]) => {
      const waiting = tab === 'inbox' && account.pending > 0;
      return html`<a href="${UI}/${tab}" ${tab === current && html`aria-current="page"`}>${icon(symbol)}<span>${label}</span>
        ${waiting && html`<span class="count">${account.pending}<span class="unseen"> waiting</span></span>`}</a>`;
    });
  return html`<nav class="menu" aria-label="Main">${links}</nav>`;
}

function accountBar({ name, pending, alerts, canSignOut }: Account, csrf: string): Html {
  const needs = pending + alerts.length;
  return html`<div class="account">
    <a class="button quiet" href="${ALERTS}">${icon('bell')}<span class="wide">Needs you</span>${needs > 0 && html` <span class="count">${needs}</span>`}</a>
    <span>${name}</span>${canSignOut && postButton(csrf, `${UI}/sign-out`, 'Sign out')}
  </div>`;
}

/** Shows a failure at the top of every page, until the user dismisses it. */
function failureBanner({ alerts }: Account): Content {
  const [first, ...more] = alerts.filter(({ isFailure }) => isFailure);
  if (!first) return undefined;
  return warning(
    html`${first.title}${more.length > 0 && `, and ${more.length} more`}. <a href="${ALERTS}">See what needs you</a>`,
  );
}

export function layout({ title, site, csrf, account, tab, notice, wasKept, reloadUrl }: Frame, content: Content): Html {
  return html`<!doctype html>
<html lang="en">
<head>
  <meta charset="utf-8">
  <meta name="viewport" content="width=device-width, initial-scale=1">
  <meta name="color-scheme" content="light dark">
  <title>${title} · ${site}</title>
  <link rel="icon" href="${assetUrl('icon.svg')}">
  <link rel="stylesheet" href="${assetUrl('style.css')}">
  <script type="module" src="${assetUrl('page.js')}"></script>
</head>
<body ${reloadUrl && html`data-reload-url="${reloadUrl}"`}>
  <header>
    ${account && html`<a class="skip" href="#main">Skip to the content</a>`}
    <div class="top">
      <span class="brand">${icon('mesh')}<span>${site}</span></span>
      ${account && accountBar(account, csrf)}
    </div>
    ${account && menu(account, tab)}
  </header>
  <main id="main" tabindex="-1">
    ${notice && html`<div class="notice good" role="status">${icon('check')}<p>${notice}</p></div>`}
    ${wasKept && warning('Your session had ended, so that was not done yet. Check it, and send it again.')}
    ${account && tab !== 'alerts' && failureBanner(account)}
    ${content}
  </main>
</body>
</html>`;
}
