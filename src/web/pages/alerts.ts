import type { ReceivedShare } from '../../sharing/index.ts';
import type { Alert } from '../../users/alerts.ts';
import type { UserRequest } from '../guards.ts';
import type { Router } from '../router.ts';
import type { Services } from '../services.ts';
import { ALERTS, UI } from '../urls.ts';
import { details, empty, heading, type Item, itemList } from '../view/components.ts';
import { time } from '../view/format.ts';
import { postButton } from '../view/forms.ts';
import { html } from '../view/html.ts';
import { PAGE_SIZE } from '../view/paging.ts';
import { INBOX } from './received-view.ts';

function alertItem({ id, isFailure, title, advice, page, detail, createdAt }: Alert, csrf: string): Item {
  return {
    symbol: isFailure ? 'warning' : 'bell',
    title: html`<a href="${UI}/${page}">${title}</a>`,
    lines: [[time(createdAt), ' · ', advice]],
    below: details(detail),
    actions: [
      html`<a class="button" href="${UI}/${page}">Show<span class="unseen">: ${title}</span></a>`,
      postButton(csrf, `${ALERTS}/${id}/dismiss`, 'Dismiss', { about: title }),
    ],
  };
}

function pendingItem({ name, sender, createdAt }: ReceivedShare): Item {
  return {
    symbol: 'inbox',
    title: html`<a href="${INBOX}">${sender} shared “${name}” with you</a>`,
    lines: [[time(createdAt), ' · Accept or decline it.']],
    actions: html`<a class="button" href="${INBOX}">Answer<span class="unseen"> for ${name}</span></a>`,
  };
}

export function alertPages(pages: Router<UserRequest>, { users, sharing }: Services): void {
  pages.get('/alerts', async (request) => {
    const { identity, csrf } = request;
    const [alerts, shares] = await Promise.all([users.alerts.list(identity.user), sharing.inbox.list(identity)]);
    const pending = shares.filter(({ state }) => state === 'pending').slice(0, PAGE_SIZE);
    const items = [...alerts.map((alert) => alertItem(alert, csrf)), ...pending.map(pendingItem)];
    const content = [
      heading('Needs you', undefined, alerts.length > 1 && postButton(csrf, `${ALERTS}/dismiss`, 'Dismiss all')),
      items.length > 0
        ? itemList(items)
        : empty(
            'check',
            'Nothing needs you',
            'New shares appear here, and anything that goes wrong while you are away.',
          ),
    ];
    await request.show({ title: 'Needs you', tab: 'alerts', content });
  });

  for (const path of ['/alerts/dismiss', '/alerts/:id/dismiss']) {
    pages.post(path, async (request) => {
      await users.alerts.dismiss(request.identity.user, request.id || undefined);
      await request.redirect(ALERTS);
    });
  }
}
