import { pathToText, type SafePath, slicePath } from '../../dav/path.ts';
import type { FileSystem } from '../../files/file-system.ts';
import type { SentShare } from '../../sharing/index.ts';
import type { PageRequest } from '../request.ts';
import { type Query, withQuery } from '../urls.ts';
import { type Content, type Html, html } from '../view/html.ts';
import type { Tab } from '../view/layout.ts';

/** What the file browser shows: a home, a project folder, a received share, or a sent share as a web app. */
export interface Place {
  readonly files: FileSystem;
  /** The URL path of this place's pages. */
  readonly base: string;
  readonly name: string;
  readonly lead?: Content;
  readonly tab?: Tab;
  /** Renders links to the user's other places, such as project folders beside the home. */
  readonly siblings?: () => Promise<Content>;
  /** The page that the breadcrumbs start with, before the root folder. */
  readonly parent?: { readonly label: string; readonly href: string };
  /** Shown below the root's list. */
  readonly footer?: Content;
  /** Files can be previewed, but not downloaded. */
  readonly viewOnly?: boolean;
  /** The other server that holds the files. */
  readonly peer?: string;
  /** Shown in place of the list if the root folder does not exist. */
  readonly missing?: Content;
  /** The URL of the dialog that shares a path. */
  readonly shareUrl?: (path: SafePath) => string;
  /** The URL of the trash or, given a path, of that file's earlier versions. Absent if the place has no trash. */
  readonly trashUrl?: (path?: SafePath) => string;
  /** The live shares whose root is in this place. */
  readonly shares?: () => Promise<readonly SentShare[]>;
  /** Where files can be moved and copied to, if that is more than this place. */
  readonly destinations?: Destinations;
}

export interface Destinations {
  /** One file system that holds all of the user's places. */
  readonly files: FileSystem;
  /** Where this place lies in `files`. */
  readonly root: SafePath;
  /** Returns the name that the pages show for a folder of `files`. */
  nameOf(path: SafePath): string;
  /** Starts a background job for the transfer. Returns false if the user has too many jobs already. */
  inBackground?(method: 'move' | 'copy', from: SafePath, to: SafePath): Promise<boolean>;
}

type Action = 'download' | 'image' | 'media' | 'new-folder' | 'rename' | 'delete' | 'selection';

export function browseUrl({ base }: Pick<Place, 'base'>, path: SafePath, query: Query = {}): string {
  return withQuery(base, { path: path.length > 0 ? pathToText(path) : undefined, ...query });
}

export function actionUrl({ base }: Place, action: Action, path: SafePath, query: Query = {}): string {
  return browseUrl({ base: `${base}/${action}` }, path, query);
}

/** The list's search, order and page. A dialog carries them along, so that it can lead back to the same view. */
export function viewOf({ query: { search, sort, reverse, page } }: PageRequest): Query {
  return { search, sort, reverse, page };
}

export function backTo(request: PageRequest, place: Place, folder: SafePath): string {
  return browseUrl(place, folder, viewOf(request));
}

export function parentOf(path: SafePath): SafePath {
  return slicePath(path, 0, -1);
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
