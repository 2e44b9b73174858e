import { type Query, withQuery } from '../urls.ts';
import { type Content, html } from './html.ts';

export const PAGE_SIZE = 200;
const MAX_PAGE = 1_000_000;

export interface Position {
  /** Counted from 1. */
  readonly page: number;
  /** Undefined if there are more pages, but their number is not known. */
  readonly pages: number | undefined;
}

/** A number out of range gives the nearest page. */
export function pageNumber(wanted: string | undefined, last = MAX_PAGE): number {
  return Math.min(Math.max(1, Math.trunc(Number(wanted)) || 1), last);
}

export function paged<T>(all: readonly T[], wanted: string | undefined): Position & { readonly items: readonly T[] } {
  const pages = Math.max(1, Math.ceil(all.length / PAGE_SIZE));
  const page = pageNumber(wanted, pages);
  return { items: all.slice((page - 1) * PAGE_SIZE, page * PAGE_SIZE), page, pages };
}

/** `key` names the query parameter of the page number, so that two lists on one page can be paged separately. */
export function pager({ page, pages }: Position, path: string, query: Query = {}, key = 'page'): Content {
  if (pages === 1) return undefined;
  const link = (to: number, label: string): Content =>
    html`<a class="button" href="${withQuery(path, { ...query, [key]: to })}">${label}</a>`;
  return html`<nav class="pager" aria-label="${key === 'page' ? 'Pages' : `Pages of ${key}`}">
    ${page > 1 && [link(1, 'First'), link(page - 1, 'Previous')]}
    <span class="muted">Page ${page}${pages && ` of ${pages}`}</span>
    ${page !== pages && [link(page + 1, 'Next'), pages && link(pages, 'Last')]}
  </nav>`;
}
