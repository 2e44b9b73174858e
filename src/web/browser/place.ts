import { pathToText, type SafePath, slicePath } from '../../dav/path.ts';
import type { FileSystem } from '../../files/file-system.ts';
import { type Query, withQuery } from '../urls.ts';
import { type Content, type Html, html } from '../view/html.ts';
import type { Tab } from '../view/layout.ts';

/** What the file browser shows: a home, a received share, or a sent share as a web app. */
export interface Place {
  readonly files: FileSystem;
  /** The browser's URL path. */
  readonly base: string;
  readonly name: string;
  readonly lead?: Content;
  readonly tab?: Tab;
  /** A page above the root. */
  readonly parent?: { readonly label: string; readonly href: string };
  /** Files are shown and not handed out. */
  readonly viewOnly?: boolean;
  /** Shown where the root does not exist. */
  readonly missing?: Content;
  /** The dialog that shares a path. */
  readonly shareUrl?: (path: SafePath) => string;
  /** The paths, as text, that are the root of a live share. */
  readonly sharedPaths?: () => Promise<ReadonlySet<string>>;
}

type Action = 'download' | 'image' | 'upload' | 'new-folder' | 'rename' | 'delete';

export function browseUrl({ base }: Pick<Place, 'base'>, path: SafePath, query: Query = {}): string {
  return withQuery(base, { path: path.length > 0 ? pathToText(path) : undefined, ...query });
}

export function actionUrl({ base }: Place, action: Action, path: SafePath): string {
  return browseUrl({ base: `${base}/${action}` }, path);
}

export function nameAt(place: Place, path: SafePath): string {
  return path.at(-1) ?? place.name;
}

/** Links to everything above `path`. */
export function crumbs(place: Place, path: SafePath): Html | undefined {
  const above = path.map((_, depth) => slicePath(path, 0, depth));
  const links = above.map((folder) => ({ label: nameAt(place, folder), href: browseUrl(place, folder) }));
  if (place.parent) links.unshift(place.parent);
  if (links.length === 0) return undefined;
  const items = links.map(({ label, href }) => html`<li><a href="${href}">${label}</a></li>`);
  return html`<nav aria-label="Folders above"><ol class="crumbs">${items}</ol></nav>`;
}
